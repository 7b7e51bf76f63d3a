"""`atsm models`."""

from typing import Annotated

import typer


def models(
    name: Annotated[
        str | None, typer.Argument(metavar="NAME", help="Explain this model and its parameters instead.")
    ] = None,
) -> None:
    """List the built-in models, or explain one.

    Examples:
        atsm models
        atsm models afns
    """
    from atsm.models.registry import get_model, listed_models
    from atsm.support.tables import Amount, Table, shown

    if name is None:
        rows = [
            [model.name, model.n_factors, sum(p.fixed is None for p in model.parameters), model.title]
            for model in listed_models()
        ]
        print(Table("Built-in models", {"model": "", "factors": "d", "free": "d", "is": ""}, rows).text())
        print("Any Gaussian model has a lower bound as shadow-NAME. shadow-afns2-correlated is Krippner's.")
        print("`atsm models NAME` explains a model's parameters.")
        return
    model = get_model(name)
    cells = [[p.name, shown(Amount.of(p.fixed, p.unit), "g"), p.unit, p.meaning] for p in model.parameters]
    title = model.name if model.title == model.name else f"{model.title} ({model.name})"
    columns = {"parameter": "", "fixed at": "", "shown in": "", "what it is": ""}
    print(title, Table(model.description, columns, cells, optional=columns).text(), sep="\n")
    print("Values are given and stored as decimals, so --fix takes 0.0005 for 5 bp.")
