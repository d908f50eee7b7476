"""The questions whose answers are kept beside the frozen files of format 3 and later."""

import numpy as np

import transferops as to

X = np.array([0.1, 0.45, 0.8])


def answers(result):
    """Return a flat list for each question."""
    return {question: np.ravel(each).tolist() for question, each in _answers(result).items()}


def _answers(result):
    if isinstance(result, to.Analysis):
        return {
            "values": result.decomposition.values,
            "kernel": result.kernel([0, 1], [1, 0]),
            "labels": result.clustering.predict([0, 1]),
            "warnings": result.warnings,
            "cycles": result.to_dict()["cycles"],
        }
    if isinstance(result, to.SpatioTemporalDecomposition):
        return {"values": result.values, "notes": result.notes}
    if isinstance(result, to.TrackedClustering):
        return {
            "labels": result.labels[:, ::5],
            "times": result.times.astype(str),
            "nodes": result.nodes[:3],
            "events": [(each.kind, str(each.view)) for each in result.events],
            "notes": [*result.notes, *result.warnings],
        }
    if isinstance(result, to.Graph):
        return {"weights": result.adjacency.toarray(), "nodes": result.nodes, "notes": result.notes}
    if isinstance(result, to.TransitionKernel):
        return {"kernel": result(X[:, None], X), "nodes": result.nodes}
    functions = result.functions if isinstance(result, to.EigenDecomposition) else result.left
    return {
        "values": result.values,
        "functions": functions(X),
        "error": result.error,
        "residuals": result.residuals,
        "conditions": result.conditions,
    }
