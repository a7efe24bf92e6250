"""Rows of the table of results."""

from dataclasses import dataclass

HEADER = "| Scenario | Figure | Measured | Target | Met |\n| --- | --- | ---: | --- | --- |"


@dataclass(frozen=True)
class Figure:
    name: str
    measured: str
    target: str = ""
    met: bool | None = None

    def row(self, scenario: str) -> str:
        met = {None: "", True: "yes", False: "**no**"}[self.met]
        return f"| {scenario} | {self.name} | {self.measured} | {self.target} | {met} |"


def shown(value: float, unit: str = "") -> str:
    """Three significant digits."""
    rounded = float(f"{value:.3g}")
    return f"{f'{rounded:,.0f}' if abs(rounded) >= 100 else f'{rounded:g}'} {unit}".strip()


def plain(name: str, value: float, unit: str = "") -> Figure:
    return Figure(name, shown(value, unit))


def at_least(name: str, value: float, least: float, unit: str = "×") -> Figure:
    return Figure(name, shown(value, unit), f"at least {shown(least, unit)}", value >= least)


def at_most(name: str, value: float, most: float, unit: str = "×") -> Figure:
    return Figure(name, shown(value, unit), f"at most {shown(most, unit)}", value <= most)
