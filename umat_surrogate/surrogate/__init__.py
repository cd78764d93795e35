"""The learned material: its file, and the back ends that step it."""
