"""A figure beside what it should be, and whether it is."""

from dataclasses import dataclass

from commands import print_table


@dataclass(frozen=True)
class Target:
    what: str
    figure: float
    limit: float
    form: str  # for str.format(), such as "{:.2f}x"
    is_floor: bool = False

    @property
    def reached(self) -> bool:
        return self.figure >= self.limit if self.is_floor else self.figure <= self.limit


def at_least(what: str, figure: float, limit: float, form: str = "{:.2f}x") -> Target:
    return Target(what, figure, limit, form, is_floor=True)


def at_most(what: str, figure: float, limit: float, form: str = "{:.2f}x") -> Target:
    return Target(what, figure, limit, form)


def print_targets(targets: list[Target]) -> None:
    if not targets:
        return
    rows = [["target", "measured", "wanted", "verdict"]]
    for target in targets:
        wanted = f"{'>=' if target.is_floor else '<='} {target.form.format(target.limit)}"
        verdict = "reached" if target.reached else "MISSED"
        rows.append([target.what, target.form.format(target.figure), wanted, verdict])
    print()
    print_table(rows)
