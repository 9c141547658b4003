"""A model on a mesh that averages the jumps in its rates over each cell."""

from ipmref.model import Model
from ipmref.scenario import ReferenceMesh


def reference(model: Model, points: int) -> Model:
    """Return the model on a mesh that stands for the truth, wherever its step curves' edges fall."""
    mesh = ReferenceMesh.model_construct(points=points, rule=model.mesh.rule)
    return model.model_copy(update={"mesh": mesh})
