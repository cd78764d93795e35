"""Step a model file with onnxruntime and numpy alone. Usage: python onnxruntime_only.py MODEL.onnx"""

import sys

import numpy as np
import onnxruntime

session = onnxruntime.InferenceSession(sys.argv[1], providers=["CPUExecutionProvider"])
state_input = session.get_inputs()[1]
dtype = np.float64 if state_input.type == "tensor(double)" else np.float32

state = np.zeros((1, state_input.shape[1]), dtype)
for shear in np.linspace(0, 0.04, 21):
    inputs = {"strain": np.array([[0, 0, shear]], dtype), "state": state}
    stress, tangent, std, state = session.run(["stress", "tangent", "epistemic_std", "next_state"], inputs)

print(f"shear stress {stress[0, 2]:.6f} +- {std[0, 2]:.6f}; tangent {tangent[0, 2, 2]:.4f}")
