"""`reliplace crds`."""

from pathlib import Path
from typing import Annotated

import typer

from reliplace.api import yamlio
from reliplace.api.crds import definitions


def crds(
    out: Annotated[Path | None, typer.Option(file_okay=False, help="Write a file for each into this folder.")] = None,
) -> None:
    """Print the CustomResourceDefinitions, as for: reliplace crds | kubectl apply -f -"""
    if out is None:
        print(yamlio.dump(definitions()), end="")
        return
    out.mkdir(parents=True, exist_ok=True)
    for definition in definitions():
        (out / f"{definition['metadata']['name']}.yaml").write_text(yamlio.dump([definition]), encoding="utf-8")
