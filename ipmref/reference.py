"""A model on a mesh that averages the jumps in its rates over each cell."""

from ipmref.model import Model
from ipmref.resolved import Jump
from ipmref.scenario.tables import MeshRule, ReferenceMesh, SidedMesh


def reference(model: Model, points: int, *, rule: MeshRule | None = None) -> Model:
    """Return the model on a mesh that stands for the truth, wherever its step curves' edges fall."""
    mesh = SidedMesh.model_construct(points=points, rule=rule or model.mesh.rule)
    return model.model_copy(update={"mesh": mesh})


def smoothed(model: Model, jumps: set[Jump]) -> Model:
    """Return the model on a mesh that answers smoothly as these jumps move, as far as one can."""
    if Jump.at_a_bound in jumps:
        model = model.model_copy(update={"mesh": model.mesh.model_copy(update={"rule": "cell"})})
    if Jump.by_length in jumps:
        mesh = ReferenceMesh.model_construct(points=model.mesh.points, rule=model.mesh.rule)
        return model.model_copy(update={"mesh": mesh})
    return model
