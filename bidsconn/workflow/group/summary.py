"""What is said about a cohort across its methods: subjects, findings and agreement."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bidsconn.dataset.participants import used_as
from bidsconn.derivatives import names, stale
from bidsconn.derivatives.reader import Output, read_cohorts
from bidsconn.derivatives.tables import Table, write_table
from bidsconn.derivatives.writer import software_versions, write_step
from bidsconn.errors import listing
from bidsconn.methods.base import KEY_COLUMNS
from bidsconn.methods.options import values_of
from bidsconn.models.direction.grading import Verdict
from bidsconn.settings import Settings
from bidsconn.stats import fdr
from bidsconn.workflow.group import battery, regions, verdict, whole
from bidsconn.workflow.group.agreement import agreement
from bidsconn.workflow.group.cohorts import LeftOut
from bidsconn.workflow.group.design import Design
from bidsconn.workflow.group.joining import identifiers, person_of
from bidsconn.workflow.group.method_step import Study, tallied
from bidsconn.workflow.group.modelling import SIZES
from bidsconn.workflow.group.paragraph import describe_tests
from bidsconn.workflow.group.stack import concatenated


def write_summary(
    study: Study,
    methods: Mapping[str, Output],
    settings: Settings,
    warnings: list[str],
    truth: Sequence[tuple[str, str]] = (),
) -> Output:
    """Write the cohort's own step, from the methods' finished group steps.

    ``truth`` has the edges of a simulated study.
    """
    members, design = study.members, study.design
    records = [unit.base.record for unit in members.units.values()]
    judged = (
        verdict.judge(members, methods, design, settings)
        if settings.group.verdict and records
        else None
    )
    findings = _findings(methods, judged.found if judged else None, design, settings)
    tables = {
        names.SUBJECTS: _subjects(study),
        names.REGIONS: Table(study.regions, "The regions of the cohort.", regions.COLUMNS),
        names.FINDINGS: findings,
        names.AGREEMENT: agreement(methods, members.regions),
    }
    if networks := _network_findings(methods):
        tables[names.NETWORK_FINDINGS] = networks
    if judged:
        tables[names.VERDICT] = judged.table
    if truth:
        ends = {name: KEY_COLUMNS[name] for name in ("source", "target")}
        tables[names.TRUTH] = Table.of_rows(truth, "The true edges.", ends)
    untested = [
        LeftOut(
            subject,
            "excluded",
            f"No value for {', '.join(terms)}: left out of the tests that need it.",
        ).recorded()
        for subject, terms in design.incomplete().items()
    ]
    if untested:
        count = len({item.subject for item in untested})
        warnings = [
            *warnings,
            f"{count} subjects lack a value in participants.tsv, and are left out of "
            "the tests that need it. Fill in their values, or drop that term.",
        ]
    text, references = describe_tests(
        design, settings.group, members.joined.pooled, bool(regions.named_networks(study.regions))
    )
    if judged and judged.found:
        references = [*references, *verdict.REFERENCES]
    record: dict[str, Any] = {
        "Fingerprint": study.digest,
        **stale.made_from(unit.base for unit in members.units.values()),
        "Regions": members.regions,
        "Factors": design.factors,
        "Covariates": [name for name in design.table if name not in design.factors],
        "Levels": design.levels(),
        "UsedAs": {name: used_as(column) for name, column in design.table.items()},
        "Terms": {
            term: design.columns_of(term)
            for term in design.terms
            if term in design.factors or {"glm", "mixed"} & set(design.tests(settings.group))
        },
        "Within": design.within,
        "Site": design.site,
        "Clusters": None if design.families is None else design.families.name,
        "LeftOut": [item.recorded() for item in members.left_out],
        "LeftOutOfTests": untested,
        "Warnings": [
            *warnings,
            *members.warnings,
            *design.warnings,
            *_missing_regions(study),
            *tallied((r["Warnings"] for r in records), len(records)),
        ],
        "MethodsText": records[0]["MethodsText"] if records else "",
        "StatisticsText": text,
        "References": [*(records[0]["References"] if records else ()), *references],
        **(judged.record if judged else {}),
    }
    shared = {
        "Subjects": len(set(design.people)),
        "Settings": values_of(settings, "group", sections=["", "group"]),
        "SeriesSettings": records[0]["Settings"] if records else {},
        "Seed": settings.seed,
    }
    files = {
        names.path(study.root, members.entities, tail): table for tail, table in tables.items()
    }
    return write_step(study.root, members.entities, record, files, shared)


def write_exclusions(root: Path, analysis: str | None) -> None:
    """List who is left out of what, over every cohort of an analysis."""
    rows = sorted(
        (subject, cohort.base.name, *rest)
        for cohort in read_cohorts(root, analysis)
        for subject, *rest in cohort.left_out()
    )
    columns = {
        "participant_id": "Subject",
        "cohort": "Task and session",
        "method": "What they are left out of: all, tests, or one method",
        "status": "excluded (by a stated rule), failed (by an error) or missing (not run)",
        "reason": "Why",
    }
    table = Table.of_rows(rows, "Who is left out, and why.", columns)
    write_table(names.exclusions(root, analysis), table, {"SoftwareVersions": software_versions()})


def _subjects(study: Study) -> Table:
    members = study.members
    records = [unit.base.record for unit in members.units.values()]
    ids = identifiers(list(members.units))
    rows = pd.DataFrame(
        {
            "participant_id": ids["participant_id"],
            "usable_volumes": [record["UsableVolumes"] for record in records],
            "total_volumes": [record["Volumes"] for record in records],
            "mean_fd": study.design.motion.to_numpy(),
            "missing_regions": [len(members.lacking(subject)) for subject in members.units],
        }
    )
    columns = {
        "participant_id": "Subject",
        "usable_volumes": "Volumes that are not censored",
        "total_volumes": "Volumes of all runs",
        "mean_fd": "Mean framewise displacement, in mm",
        "missing_regions": "Regions without data",
    }
    if "scan_id" in ids:
        rows["scan_id"], columns["scan_id"] = ids["scan_id"], "Which of their scans"
    if (families := study.design.families) is not None:
        rows["cluster_id"], columns["cluster_id"] = families.to_numpy(), f"Their {families.name}"
    for name, column in study.design.table.items():
        rows[name] = column.to_numpy()
    return Table(
        rows, "The subjects of the cohort, then their factors and covariates as tested.", columns
    )


def _missing_regions(study: Study) -> Iterator[str]:
    members, having = study.members, study.regions.set_index("name")["subjects"]
    everywhere = members.lacking_in_all(members.units) if members.units else set()
    if everywhere:
        yield (
            f"No subject has data for {listing(sorted(everywhere))}, so the network lacks "
            "those regions. See why under Data on a subject's page; where coverage is the cause, "
            "lower --min-coverage."
        )
    others = (scan for scan in members.units if not everywhere.issuperset(members.lacking(scan)))
    if count := len(set(map(person_of, others))):
        rarest = having[having < members.people].drop(list(everywhere)).sort_values(kind="stable")
        yield (
            f"{count} of {members.people} subjects lack a region ({listing(rarest.index, 4)}). "
            "Their other edges are used, but a method that conditions on all regions has fewer to "
            "condition on. Set group.complete_only to check that the results hold without them."
        )


def _findings(
    methods: Mapping[str, Output], graded: Verdict | None, design: Design, settings: Settings
) -> Table:
    """The rows that pass their own family's FDR, adjusted again over the whole study."""
    columns = {
        "method": "Method",
        **KEY_COLUMNS,
        "region": "Region, for a node degree",
        **battery.COLUMNS,
    }
    parts = [
        output.table(tail).assign(method=name)
        for name, output in methods.items()
        for tail in (names.EDGE_STATS, names.NODE_STATS)
        if output.has(tail)
    ]
    rows = concatenated(parts, columns)
    rows["p_study"] = np.nan
    for index in rows.groupby(["term", "test"]).groups.values():
        rows.loc[index, "p_study"] = fdr(rows.loc[index, "p"])
    columns["p_study"] = (
        "Benjamini-Hochberg adjusted p, among all methods and measures with this term and test"
    )
    alpha = settings.group.alpha
    found = rows[rows["p_fdr"] < alpha].sort_values(["p_study", "p"], kind="stable")
    found = found.join(verdict.confounds(found, graded, design, settings))
    columns |= verdict.CONFOUNDS
    return Table(found, f"Every effect with p_fdr under {alpha:g}, the strongest first.", columns)


def _network_findings(methods: Mapping[str, Output]) -> Table | None:
    """Every method's tests of its whole network and of its networks' means, adjusted together."""
    columns = {"method": "Method", **whole.COLUMNS, **whole.MEANS, "edges": whole.COLUMNS["edges"]}
    columns |= {name: battery.COLUMNS[name] for name in ("effect", *SIZES)}
    columns["test"] += (
        "; or means (the GLM of the mean from one of the atlas's networks to another)"
    )
    parts = []
    for name, output in methods.items():
        if output.has(names.NETWORK_STATS):
            parts.append(output.table(names.NETWORK_STATS).assign(method=name))
        if output.has(names.BLOCK_STATS):
            means = output.table(names.BLOCK_STATS).query("test == 'glm'")
            parts.append(means.assign(method=name, test="means"))
    rows = concatenated(parts, columns).assign(p_study=np.nan)
    for _, own in rows.groupby(["term", "test"]):
        # A family's heaviest component stands for it, since its p allows for the lighter ones.
        first = own[~(own["component"] > 1)]
        rows.loc[first.index, "p_study"] = fdr(first["p"])
        lighter = own.index.difference(first.index)
        rows.loc[lighter, "p_study"] = np.minimum(rows.loc[lighter, "p"] * len(first), 1)
    columns["p_study"] = (
        "Benjamini-Hochberg adjusted p, among all methods and measures with this term and test; "
        "Bonferroni's for a component that is not the heaviest"
    )
    rows = rows.sort_values(["p_study", "p"], kind="stable")
    return (
        Table(rows, "The tests of whole networks, the strongest first.", columns)
        if len(rows)
        else None
    )
