"""`write_model`: a Pyomo model into a StochOptFormat file."""

from __future__ import annotations

import gzip
import json
import warnings
from os import PathLike
from pathlib import Path
from typing import Any

from pyomo_drmsp.atomic import replacing
from pyomo_drmsp.errors import ModelError
from pyomo_drmsp.formats.errors import ModelFileError, ModelFileWarning
from pyomo_drmsp.formats.graph_writer import GraphWriter
from pyomo_drmsp.modeling.cvar import compiled


def write_model(model: Any, path: str | PathLike[str]) -> None:
    """Write the model as StochOptFormat 1.0, gzipped if the name ends in `.gz`.

    The format holds the reference distribution but no ambiguity set, which a `ModelFileWarning` points
    out. A failure leaves any older file as it was.
    """
    name = Path(path).name.lower()
    if name.removesuffix(".gz").endswith((".problem.json", ".lattice.json")):
        raise ModelFileError(f"{path}: only StochOptFormat can be written. End the name in .sof.json.")
    analysis, problem = compiled(model)
    for stage in problem.stages:
        if stage.lp.is_quadratic:
            raise ModelError(
                [f"'{stage.names.block}' has a quadratic cost. Only linear stages can be written."]
            )
        if stage.risk_terms is not None:
            raise ModelError(
                [f"'{stage.names.block}' restricts its u or its recourse, which the file format cannot say."]
            )
    document = GraphWriter(analysis, problem).document(model.name)
    content = (json.dumps(document, indent=1, allow_nan=False) + "\n").encode()
    with replacing(path, "The model") as file:
        file.write(gzip.compress(content, mtime=0) if name.endswith(".gz") else content)
    if sets := [noise.ambiguity for noise in analysis.noises if noise.ambiguity is not None]:
        warnings.warn(
            f"StochOptFormat cannot hold the ambiguity ({sets[0]!r:.80}), so '{path}' is the risk-neutral "
            "model. Pass ambiguity= when you read it.",
            ModelFileWarning,
            stacklevel=2,
        )
