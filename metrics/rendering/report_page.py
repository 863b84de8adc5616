"""The page of one report."""

from pglearn_datasets.formulations.columns import Batch
from pglearn_datasets.metrics.rendering import plots
from pglearn_datasets.metrics.rendering.grid_sections import violation_section
from pglearn_datasets.metrics.rendering.pages import Page, Section
from pglearn_datasets.metrics.rendering.tables import Report, describe, number, percent, report_tables, worst_tables
from pglearn_datasets.metrics.scoring.places import Places


def report_page(report: Report, spread: Batch, places: Places) -> Page:
    """`spread` holds the figures of the instances to plot."""
    tables, demand, tolerance = report_tables(report), spread["total_demand"], report["tolerance"]
    sections, figures = [], {}
    if report["violations"]:
        figures = {
            "Mean gap to the label" if report["caveat"] else "Mean optimality gap": percent(
                report["optimality_gap"]["mean"]
            ),
            "Feasible instances": percent(report["feasible_share"]),
            "Mean worst violation": number(report["max_violation"]["mean"]),
            "Mean distance to the label" if report["caveat"] else "Mean distance to optimum": number(
                report["distance_to_optimal"]["mean"]
            ),
        }
        if report["distance_to_feasible"]:
            figures["Mean distance to feasible set"] = number(report["distance_to_feasible"]["mean"])
        gaps = [
            plots.against_demand("Signed gap", demand, spread["signed_gap"], spread["feasible"]),
            plots.gap_against_violation(spread, tolerance),
        ]
        by_group = [plots.violations_by_group(report), plots.violated_share(report)]
        sections += [
            violation_section(places, report),
            Section("cost", "Cost and speed", [*gaps, tables["accuracy"], tables["timing"]]),
            Section("constraints", "Constraints", [*by_group, tables["violations"]]),
            Section("worst", "The worst instances", worst_tables(report)),
        ]
    if report["duals"]:
        bounds = [plots.against_demand("Bound gap", demand, spread["bound_gap"])] if "bound_gap" in spread else []
        sections.append(
            Section("duals", "Duals", [*bounds, tables["duals"], *([] if sections else [tables["timing"]])])
        )
    if "warm_start" in tables:
        sections.append(Section("warm-start", "As a start for the solver", [tables["warm_start"]]))
    if report["timing"]["speedup"]:
        figures["Speed-up"] = f"{number(report['timing']['speedup'])}×"
    lines = describe(report)
    if len(demand) < report["samples"]:
        lines.append(f"Scatter plots show {len(demand):,} of the instances, evenly spread.")
    return Page(report["model"] or "Scores", lines, figures, sections)
