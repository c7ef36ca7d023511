"""The few kinds of panel that the dashboards are made of, and the queries that they share."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from grafana_foundation_sdk.builders import (
    barchart,
    common,
    dashboard,
    prometheus,
    stat,
    table,
    timeseries,
)
from grafana_foundation_sdk.models import common as style
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

SOURCE = model.DataSourceRef("prometheus", "${datasource}")
_COLOURS = {"before": "orange", "after": "blue"}  # as in the demo's pictures


def selected(query: str, selector: str) -> str:
    """The query, with each of our metrics narrowed to the dashboard's variables."""

    def narrow(found: re.Match[str]) -> str:
        return f"{found[1]}{{{', '.join(filter(None, [selector, found[2]]))}}}"

    return re.sub(r"\b(sounderd_\w+|ALERTS|up)\b(?:\{([^}]*)\})?", narrow, query)


def grown(counter: str, span: str) -> str:
    """`increase`, but for a counter that is born in mid-count, as a stream's first pass makes it.

    A file is processed between two scrapes, so `increase` alone would never show that pass.
    """
    return f"(({counter} unless {counter} offset {span}) or increase({counter}[{span}]))"


class Board:
    """Panels fill rows from the left; a row is 24 wide."""

    def __init__(self, uid: str, title: str, since: str, selector: str) -> None:
        self._selector, self._panels = selector, 0
        link = dashboard.DashboardLink("sounderd").type(model.DashboardLinkType.DASHBOARDS)
        self.builder = (
            dashboard.Dashboard(title)
            .uid(uid)
            .tags(["sounderd"])
            .timezone("utc")
            .time(f"now-{since}", "now")
            .refresh("30s")
            .tooltip(model.DashboardCursorSync.CROSSHAIR)
            .link(link.tags(["sounderd"]).keep_time(True).include_vars(True))
            .with_variable(dashboard.DatasourceVariable("datasource").type("prometheus"))
        )
        self.variable("instance", 'up{job="sounderd"}')

    def variable(self, label: str, series: str) -> None:
        self.builder.with_variable(
            dashboard.QueryVariable(label)
            .id(label)
            .datasource(SOURCE)
            .query(f"label_values({series}, {label})")
            .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
            .sort(model.VariableSort.NUMERICAL_ASC)
        )

    def row(self, title: str) -> None:
        self._panels += 1
        self.builder.with_row(dashboard.Row(title).id(self._panels))

    def number(
        self, title: str, about: str, query: str, unit: str, colours: Mapping[float, str] = {}
    ) -> None:
        """`colours` hold from each value up; the first holds below its value too."""
        steps = [model.Threshold(value, colour) for value, colour in colours.items()]
        steps = [model.Threshold(None, steps[0].color if steps else "text"), *steps[1:]]
        panel = (
            stat.Panel()
            .graph_mode(style.BigValueGraphMode.NONE)
            .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
            .thresholds(
                dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(steps)
            )
        )
        self._add(panel.unit(unit), title, about, [self._query(query).instant()], 4, 4)

    def history(
        self, title: str, about: str, queries: Mapping[str, str], unit: str, width: int = 12
    ) -> timeseries.Panel:
        """`queries` are by legend."""
        panel = timeseries.Panel().unit(unit).legend(_legend())
        targets = [self._query(q).range().legend_format(name) for name, q in queries.items()]
        self._add(panel, title, about, targets, width)
        return panel

    def counts(self, title: str, about: str, counter: str, by: str, width: int = 12) -> None:
        """Stacked bars of what a counter gained."""
        legend = " ".join(f"{{{{{label}}}}}" for label in by.split(", "))
        query = f"sum by ({by}) {grown(counter, '$__interval')}"
        (
            self.history(title, about, {legend: query}, "short", width)
            .interval("5m")
            .draw_style(style.GraphDrawStyle.BARS)
            .fill_opacity(80)
            .stacking(common.StackingConfig().mode(style.StackingMode.NORMAL))
        )

    def profile(
        self,
        title: str,
        about: str,
        query: str,
        along: str,
        series: str,
        unit: str,
        width: int = 12,
    ) -> None:
        """Bars along a label that is a number: one for each value of the label `series`."""
        panel = barchart.Panel().unit(unit).legend(_legend())
        panel.orientation(style.VizOrientation.VERTICAL).show_value(style.VisibilityMode.NEVER)
        # Labels are text, in which 10 comes before 2.
        panel.transformations(
            [
                _converted(along, "number"),
                _step("sortBy", sort=[{"field": along}]),
                _converted(along, "string"),
                _step(
                    "groupingToMatrix",
                    rowField=along,
                    columnField=series,
                    valueField="Value",
                    emptyValue="null",
                ),
            ]
        )
        for name, colour in _COLOURS.items() if series == "correction" else ():
            fixed = model.DynamicConfigValue("color", {"mode": "fixed", "fixedColor": colour})
            panel.override_by_name(name, [fixed])
        self._add(panel, title, about, [self._rows(f"sum by ({along}, {series}) ({query})")], width)

    def listing(self, title: str, about: str, query: str, value: str, unit: str) -> None:
        """A row for each series; `value` heads its number."""
        tidy = _step("organize", excludeByName={"Time": True}, renameByName={"Value": value})
        panel = table.Panel().with_transformation(tidy).no_value("none")
        panel.override_by_name(value, [model.DynamicConfigValue("unit", unit)])
        self._add(panel, title, about, [self._rows(query)], 8)

    def _query(self, query: str) -> prometheus.Dataquery:
        return prometheus.Dataquery().datasource(SOURCE).expr(selected(query, self._selector))

    def _rows(self, query: str) -> prometheus.Dataquery:
        return self._query(query).instant().format(PromQueryFormat.TABLE)

    def _add(
        self,
        panel: Any,
        title: str,
        about: str,
        targets: Sequence[prometheus.Dataquery],
        width: int,
        height: int = 8,
    ) -> None:
        self._panels += 1
        panel.id(self._panels).title(title).description(about).datasource(SOURCE)
        for letter, target in zip("ABCDEF", targets, strict=False):
            panel.with_target(target.ref_id(letter))
        self.builder.with_panel(panel.span(width).height(height))


def _legend() -> common.VizLegendOptions:
    legend = common.VizLegendOptions().show_legend(True)
    return legend.display_mode(style.LegendDisplayMode.LIST).placement(style.LegendPlacement.BOTTOM)


def _step(name: str, **options: object) -> model.DataTransformerConfig:
    return model.DataTransformerConfig(name, options=options)


def _converted(field: str, kind: str) -> model.DataTransformerConfig:
    return _step("convertFieldType", conversions=[{"targetField": field, "destinationType": kind}])
