"""From the options to a design."""

import re
from dataclasses import replace

import pandas as pd

from bidsconn.dataset.participants import categorical, is_site, place_of, term_doubts
from bidsconn.errors import DataError, UsageError, listing
from bidsconn.formats.tables import check_one_spelling
from bidsconn.settings import Settings
from bidsconn.stats.formula import Product, Variable, parse
from bidsconn.workflow.group.columns import Columns
from bidsconn.workflow.group.confounding import design_warnings
from bidsconn.workflow.group.design import Design
from bidsconn.workflow.group.joining import person_of

#: Fewer clusters cannot show how clusters vary, so if they are large they are taken as sites.
_FEWEST_CLUSTERS, _SITE_SIZE = 8, 5


def make_design(columns: Columns, settings: Settings, within: str | None) -> Design:
    """The design that the settings name, with ``within`` as its repeated factor."""
    made = _of_formula if settings.formula else _of_lists
    design = made(columns, settings, within)
    design = _without_constants(_with_clusters(design, columns, settings))
    if not {"glm", "mixed"} & set(design.tests(settings.group)):  # no other test takes covariates
        table = design.table[list(design.factors)]
        design = replace(design, table=table, formula=(), derived={}, site=None)
    doubts = [text for _, column in design.table.items() for text in term_doubts(column)]
    warnings = (*design.warnings, *doubts, *design_warnings(design, columns, settings))
    return replace(design, warnings=warnings)


def _of_lists(columns: Columns, settings: Settings, within: str | None) -> Design:
    table: dict[str, pd.Series] = {}
    factors = []
    for as_factor, given in ((True, settings.factors), (False, settings.covariates)):
        for name in (name for name in given if not within or columns.entity(name) != within):
            column = columns.typed(name, as_factor=as_factor)
            if column.name in table:
                raise UsageError(
                    f"{name!r} is named twice in --factors and --covariates. Keep one."
                )
            table[column.name] = column
            factors += [column.name] * as_factor
    if within:
        table[within] = columns.typed(within, as_factor=True)
        factors.append(within)
    frame = pd.DataFrame(table, index=columns.motion.index)
    return Design(frame, tuple(factors), columns.motion, within=within)


def _of_formula(columns: Columns, settings: Settings, within: str | None) -> Design:
    formula = parse(settings.formula or "")
    table: dict[str, pd.Series] = {}
    derived, named = {}, {}
    for variable in sorted(formula.variables.values(), key=lambda own: own.call is not None):
        if variable.call is None:
            column = _column(variable, columns)
            named[variable.name] = str(column.name)
            if variable.factor or column.name not in table:
                table[column.name] = column
            continue
        block = pd.DataFrame(variable.values(columns.numbers), columns.motion.index)
        used = [columns.typed(name, as_factor=False) for name in variable.columns]
        block.attrs["columns"] = [column.name for column in used]
        table = table | {column.name: table.get(column.name, column) for column in used}
        derived[variable.name], named[variable.name] = block, variable.name
    terms = [[named[name] for name in term] for term in formula.terms]
    frame = pd.DataFrame(table, index=columns.motion.index)
    groups = [name for name in frame.select_dtypes("category") if name in named.values()]
    factors = [name for name in groups if name != within and not _is_site(name, columns, settings)]
    if within and within not in frame:
        frame[within] = columns.typed(within, as_factor=True)
        terms += [[within], *([factor, within] for factor in factors)]
    distinct: dict[frozenset[str], Product] = {}
    for term in terms:
        ordered = sorted(dict.fromkeys(term), key=lambda name: name == within)
        distinct.setdefault(frozenset(term), tuple(ordered))
    return Design(
        frame,
        (*factors, *filter(None, [within])),
        columns.motion,
        formula=tuple(sorted(distinct.values(), key=len)),
        derived=derived,
        within=within,
    )


def _column(variable: Variable, columns: Columns) -> pd.Series:
    as_factor = variable.factor or bool(columns.cuts(variable.name))
    column = columns.typed(variable.name, as_factor=as_factor)
    if variable.reference is None:
        return column
    levels = list(column.cat.categories)
    if variable.reference not in levels:
        raise UsageError(
            f"--formula: {column.name} has no level {variable.reference!r}. Name one of "
            f"{listing(levels)}."
        )
    return column.cat.reorder_categories(sorted(levels, key=lambda own: own != variable.reference))


def _is_site(name: str, columns: Columns, settings: Settings) -> bool:
    if settings.group.site:
        return bool(name == columns.text(settings.group.site).name)
    if entity := columns.entity(name):  # pooled labels are sites when nobody has two
        people = [person_of(scan) for scan in columns.scans]
        return bool(columns.labels(entity).groupby(people).nunique().max() == 1)
    return is_site(name)


def _with_clusters(design: Design, columns: Columns, settings: Settings) -> Design:
    """Add the families, and the site, which is a term too."""
    families = _families(columns, settings.clusters) if settings.clusters else None
    site = columns.text(settings.group.site) if settings.group.site else None
    if families is not None and site is None:
        text = columns.text(str(families.name))
        large = len(set(design.people)) >= _SITE_SIZE * families.nunique()
        if is_site(str(text.name)) or (large and families.nunique() < _FEWEST_CLUSTERS):
            families, site = None, text
    design = replace(design, families=families)
    if site is None:
        groups = (name for name in design.levels() if name != design.within)
        return replace(
            design, site=next((n for n in groups if _is_site(n, columns, settings)), None)
        )
    name = str(site.name)
    if design.table.empty or name in design.levels():
        return replace(design, site=name if name in design.table else None)
    formula = design.formula and tuple(dict.fromkeys([(name,), *design.formula]))
    table = design.table.assign(**{name: categorical(site)})
    return replace(design, table=table, formula=formula, site=name)


def _families(columns: Columns, name: str) -> pd.Series | None:
    """Each scan's cluster. A person without one is their own."""
    people = pd.Series([person_of(scan) for scan in columns.scans], list(columns.scans), object)
    if re.fullmatch(r"(participant|subject|sub)(_?id)?", name, re.IGNORECASE):
        return None  # a person's scans are always kept together
    text = columns.text(name)
    check_one_spelling(sorted(text.dropna().unique()), place_of(text), "cluster")
    if len(torn := text.groupby(people).nunique().loc[lambda count: count > 1]):
        raise DataError(
            f"{place_of(text)} differs between the scans of {listing('sub-' + torn.index)}. Give "
            "each person one cluster; for a site, use --covariates."
        )
    labels = people.map(text.groupby(people).first())
    if len(labels) and labels.nunique() < 2:
        raise DataError(
            f"{place_of(text)} has fewer than two values for these subjects, so --clusters leaves "
            "nothing to compare. Check the column."
        )
    return labels.where(labels.notna(), "alone: " + people).astype(object).rename(text.name)


def _without_constants(design: Design) -> Design:
    constant = [str(name) for name, column in design.table.items() if column.nunique() < 2]
    warnings = [
        f"{name} is not tested: these subjects have "
        + (
            f"only the value {values.iloc[0]}"
            if len(values := design.table[name].dropna())
            else "no value"
        )
        + " for it. Check the column in participants.tsv."
        for name in constant
    ]
    kept = [t for n, t in design.terms.items() if not set(design.columns_of(n)) & set(constant)]
    table = design.table.drop(columns=constant)
    if design.formula:
        used = {c for term in kept for c in design.columns_of(":".join(term))}
        table = table[[name for name in table if name in used]]
    return replace(
        design,
        table=table,
        factors=tuple(name for name in design.factors if name in table),
        formula=design.formula and tuple(kept),
        within=design.within if design.within in table else None,
        site=design.site if design.site in table else None,
        warnings=tuple(warnings),
    )
