"""Which material is where, and how each is made to fit the plane or the solid."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...materials.adapter import adapted
from ...materials.conditions import TIME, named
from ...materials.contract import Material, MaterialLike
from ...materials.laws.elastic import Void
from ...materials.laws.j2 import J2
from ...materials.laws.polymer import Polymer
from ...materials.plane import PlaneStrain, PlaneStress
from ...materials.rotation import Rotated, axes_of, check_flat, in_space
from ...materials.wrappers import innermost
from ...mesh.details import Details, details
from ...support.arrays import Array
from ...support.errors import Error, choices
from ..discretisation.assembly import Assembler
from ..discretisation.doubts import Notes
from ..discretisation.elements import Space, spot
from ..discretisation.kinematics import PLANES, Axisymmetric, Kinematics, Plane, Solid
from .axes import at_rest, stiffest_axis
from .boundary import Where, check_where, describe_where, finite
from .orientation import DECK, Orientation, oriented
from .places import find_elements
from .sources import Sources

_WORDS = {"strain": "plane strain", "stress": "plane stress", "axisymmetric": "axisymmetric", None: "a solid"}


@dataclass(frozen=True)
class Region:
    """Elements with a material of their own, or with the solve's material turned or given parameters.

    `on` is an element set, a physical name or tag, a box that holds the elements' centres, or "all". `rotation` is a
    2×2 or 3×3 matrix whose columns are the material's axes, and each of `parameters` is a number. Either may also be
    one for each element, of the region or of the mesh, in the mesh's order; or the name of an array in the mesh's file.
    docs/how-to/fields.md has the other forms of a rotation, such as {"system": "cylindrical", "angles": [55, -55]}.
    """

    on: Where
    material: MaterialLike | None = None
    rotation: ArrayLike | Mapping[str, Any] | None = None
    parameters: Mapping[str, ArrayLike] | None = None

    def __post_init__(self) -> None:
        check_where(self.on)
        if self.material is None and self.rotation is None and not named(self.parameters):
            raise Error(f"the region on {self.on!r} sets nothing. Give it a material, a rotation or parameters.")


@dataclass(frozen=True)
class Part:
    """The elements of one material, before it is fitted."""

    label: str
    elements: Array
    material: MaterialLike
    rotation: Any = None  # as it was given
    parameters: Mapping[str, Array] = field(default_factory=dict)  # each a number, or one for each element

    def point_parameters(self, counts: Array) -> dict[str, Any]:
        """For a mesh whose elements have these numbers of integration points."""
        points = counts[self.elements]
        return {name: np.repeat(value, points) if value.ndim else value for name, value in self.parameters.items()}

    def orientation(self, sources: Sources, kinematics: Kinematics, notes: Notes) -> Orientation | None:
        def stiffest() -> int:
            material = adapted(self.material, kinematics.components)
            return stiffest_axis(at_rest(material, self.parameters, 0.0 if TIME in material.needs else None))

        if self.rotation is None:
            return None
        with _in_region(self.label):
            return oriented(self.rotation, sources, self.elements, stiffest, kinematics.plane == "axisymmetric", notes)

    def placed(
        self, orientation: Orientation | None, sources: Sources, kinematics: Kinematics, assembler: Assembler
    ) -> Material:
        """The material at the part's integration points, turned and fitted."""
        if orientation is None:
            return fitted(self.material, kinematics)
        rows = np.repeat(np.arange(len(self.elements)), assembler.counts[self.elements])
        mine = np.repeat(np.isin(np.arange(len(assembler.counts)), self.elements), assembler.counts)

        def name(point: int) -> str:
            return sources.element(self.elements[rows[point]])

        with _in_region(self.label):
            rotation = orientation.at_points(rows, assembler.positions[mine], name)
        return fitted(self.material, kinematics, rotation, name)


def divide(sources: Sources, material: MaterialLike | None, regions: Sequence[Region]) -> list[Part]:
    """A part for each region, then one of `material` for the elements that are left, if any are."""
    space = sources.space
    owner, parts = np.full(space.elements, -1), []

    def near(element: Any) -> str:
        return spot(space.centres[element])

    for number, region in enumerate(regions):
        if not isinstance(region, Region):
            raise Error(f"regions holds {region!r:.60}; give a list of us.fem.Region.")
        elements, label = find_elements(space, region.on), describe_where(region.on)
        if (taken := elements[owner[elements] >= 0]).size:
            raise Error(
                f"The regions {regions[owner[taken[0]]].on!r} and {region.on!r} both hold the element near "
                f"{near(taken[0])}. Keep them apart; what no region holds is of the job's own material."
            )
        own = material if region.material is None else region.material
        if own is None:
            raise Error(f"The region {region.on!r} has no material, and nor has the job. Give either one.")
        owner[elements] = number
        with _in_region(label):
            values = {name: sources.numbers(value, name, elements) for name, value in named(region.parameters).items()}
        parts.append(Part(label, elements, own, region.rotation, values))
    if (rest := np.flatnonzero(owner < 0)).size:
        if material is None:
            raise Error(f"The element near {near(rest[0])} has no material. Give the job one, or add a region.")
        parts.append(Part("the rest" if regions else "all", rest, material))
    return parts


def choose_kinematics(
    dimension: int,
    materials: Sequence[MaterialLike],
    plane: str | None,
    thickness: float | None,
    said: Details,
    notes: Notes,
) -> Kinematics:
    """What `plane` asks for; else what the materials are made for; else what the mesh's element types say."""
    if plane is not None and plane not in PLANES:
        raise Error(f"plane is {plane!r}. {choices(plane, PLANES)}")
    if thickness is not None and not (finite(thickness) and thickness > 0):
        raise Error(f"thickness is {thickness!r:.40}; give a finite number above 0.")
    if dimension == 3 and plane is not None:
        raise Error(f'plane is "{plane}", but the mesh is a solid. Leave plane out, or give a mesh in x and y.')
    chosen = None if dimension == 3 else plane or _default_plane(materials, said)
    if dimension == 2 and said.plane not in (None, chosen):
        (notes.remark if plane else notes.doubt)(
            f"The mesh's elements ({', '.join(said.element_types)}) are {_WORDS[said.plane]}, but this solve is "
            f"{_WORDS[chosen]}, as {'the job asks' if plane else 'its material is'}. For the mesh's meaning, give "
            f'plane = "{said.plane}" and a material that can be that.'
        )
    if chosen in ("strain", "stress"):
        if thickness is None and said.thickness not in (None, 1):
            notes.doubt(
                f"The mesh's file gives a thickness of {said.thickness:g}, but forces here are per unit thickness. "
                f"For the whole part, give thickness = {said.thickness:g}."
            )
        return Plane(chosen, float(thickness or 1))
    if thickness is not None:
        notes.remark(
            f"thickness does nothing here: this solve is {_WORDS[chosen]}, and its forces are the whole part's."
        )
    return Solid() if dimension == 3 else Axisymmetric()


def fitted(
    given: MaterialLike, kinematics: Kinematics, rotation: Array | None = None, name: Callable[[int], str] = str
) -> Material:
    """The material, turned, with the components that `kinematics` needs. `name` says whose a row of `rotation` is."""
    material = adapted(given, kinematics.components)
    if is_void(material):  # it has no stress in any plane, and no thickness strain to solve for
        return Void() if kinematics.components == 6 else PlaneStrain(Void())
    if isinstance(material, J2) and (
        kinematics.plane != "strain" or (rotation is not None and rotation.shape[-1] == 3)
    ):
        material = replace(material, components=6)  # the same law
    if material.components != 6 and (kinematics.components == 6 or material.components != 3):
        needs = "A plane solve needs a material with the 3 components (11, 22, 12), or a solid's 6"
        if kinematics.components == 6:
            needs = f"This solve is {_WORDS[kinematics.plane]}, and needs a material with 6 components"
        raise Error(f'{needs}; {_name(material)} has {material.components}. Use one such as "composite-3d" or J2.')
    if material.components == 3 and material.plane not in (None, kinematics.plane):
        raise Error(
            f"This solve is {_WORDS[kinematics.plane]}, but {_name(material)} is {_WORDS[material.plane]}. "
            'A material with 6 components, such as "composite-3d", serves every plane.'
        )
    if rotation is not None:
        if material.components == 3:
            check_flat(in_space(rotation), name)
        material = Rotated(material, rotation)
    if material.components == kinematics.components:
        return material
    return PlaneStress(material) if kinematics.plane == "stress" else PlaneStrain(material)


def check_voids(space: Space, parts: Sequence[Part], force: Array) -> None:
    """Refuse a load, (unknowns, histories), on nodes that only void elements hold."""
    void = [is_void(adapted(part.material)) for part in parts]
    if all(void):
        raise Error("Every element is void, so nothing carries the load. Give some a material.")
    solid = np.concatenate([part.elements for part, empty in zip(parts, void, strict=True) if not empty])
    for part in compress(parts, void):
        nodes = np.setdiff1d(space.connectivity[part.elements], space.connectivity[solid])
        if (loaded := nodes[force.reshape(len(space.sites), -1)[nodes].any(axis=1)]).size:
            raise Error(
                f"A load acts at {spot(space.nodes[loaded[0]])}, in the void {part.label!r}, which carries nothing. "
                "Keep tractions, pressures and body forces to the other elements."
            )


def is_void(material: Material) -> bool:
    return type(innermost(material)) is Void


def unoriented(sources: Sources, parts: Sequence[Part]) -> list[str]:
    """A sentence, if the deck gives axes to elements of a material that has any, and the job gives them none."""
    for part in parts if sources.mesh.oriented is not None else ():
        material, left = adapted(part.material), part.elements[np.asarray(sources.mesh.oriented)[part.elements]]
        isotropic = type(innermost(material)) in (J2, Polymer, Void)
        if len(left) and part.rotation is None and axes_of(material) is None and not isotropic:
            return [
                f"{details(sources.space.mesh).files[0]}: the *Orientation of {sources.element(left[0])} is not used. "
                f'Give it a [[region]] with rotation = "{DECK}".'
            ]
    return []


@contextmanager
def _in_region(label: str) -> Iterator[None]:
    try:
        yield
    except Error as error:
        raise Error(f"The region {label!r}: {error}") from error


def _default_plane(materials: Sequence[MaterialLike], said: Details) -> str:
    flat = [material for material in map(adapted, materials) if material.components == 3]
    bound = [material for material in flat if material.plane and not isinstance(material, J2)]
    if said.plane == "axisymmetric":
        if bound:
            raise Error(
                f"The mesh's elements ({', '.join(said.element_types)}) are axisymmetric, but {_name(bound[0])} is "
                f'{_WORDS[bound[0].plane]}. Use a material with 6 components, such as "composite-3d"; or, if a plane '
                f'part is meant, give plane = "{bound[0].plane}".'
            )
        return "axisymmetric"
    if bound:
        return str(bound[0].plane)
    return "strain" if flat else said.plane or "strain"


def _name(material: Material) -> str:
    return f"the material {material.identity().get('name', '')}"
