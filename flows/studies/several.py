"""Running several studies side by side, each into its own cube in one folder."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from flows.campaigns.members import Member
from flows.campaigns.together import ManySweeps
from flows.studies.catalog import STUDIES
from flows.studies.finished import Finished
from flows.studies.page import PAGE, Section, overview, reproductions_page
from storage.cubes.address import location_of
from storage.cubes.groups import read_attrs
from storage.cubes.root import REPORT
from storage.errors import InputError
from tasks.reduce.results import Results
from tasks.sweep.file import SweepTables


class Reproduction(ManySweeps):
    """A run of the studies that `sweep` names. `data` is a folder that may hold their files."""

    noun = "study"
    quick = False

    def _file_for(self, name: str) -> str | None:
        """Return the study's file in the folder: the authors', or one with the study's name."""
        study = STUDIES[name]
        if self.data is None or not (study.download or study.needs):
            return None
        folder = Path(str(self.data))
        files = [folder / study.download.name] if study.download else []
        files += sorted(folder.glob(f"{name}.*"))
        return next((str(path) for path in files if path.exists()), None)

    def _list_members(self) -> list[Member]:
        if self.data is not None and not os.path.isdir(str(self.data)):
            raise InputError("With several studies, --data is the folder that holds their files.")
        if read_attrs(self.location, "") is not None:
            raise InputError(f"{self.location} is a cube; name a folder for the studies' cubes.")
        self.sections = {name: Section(name, STUDIES[name].about) for name in self.sweep}
        members = []
        for name, section in self.sections.items():
            study = STUDIES[name]
            try:
                source, section.caveats = study.source(self._file_for(name), self.quick)
            except InputError as error:
                file = study.download.name if study.download else f"{name}.csv"
                section.obstacle = f"{error} Here --data is a folder, in which it is {file}."
                continue
            tables = SweepTables.of(study.tables(self.quick))
            members.append(Member(name, tables, self._cube(name), source))
        if not members:
            raise InputError(" ".join(overview(list(self.sections.values())).notes))
        return members

    def _cube(self, name: str) -> Any:
        return location_of(f"{self.location.url}/{name}.zarr")

    def stages(self) -> list[Callable[[], None]]:
        return [self.plan, self.compute, self.compare, self.report]

    def plan(self) -> None:
        """Try the user's cluster, and say which studies lack their data."""
        self._crew.reach()
        self.record.begin([])
        for note in overview(list(self.sections.values())).notes:
            self.log(note)

    def compare(self) -> None:
        """Check each study against its paper."""
        for name, outcome in self.outcomes.items():
            if outcome.summary is None or outcome.fault:
                self.sections[name].obstacle = f"It failed: {outcome.fault}"
            else:
                finished = Finished(Results(self._cube(name)), outcome.summary)
                caveats, report = self.sections[name].caveats, f"{name}.zarr/{REPORT}"
                self.sections[name] = Section.of(name, finished, caveats, report)
        self.result.printouts = [overview(list(self.sections.values()))]

    def report(self) -> None:
        """Write the page, and mark the run as finished."""
        page = reproductions_page(list(self.sections.values()), self.quick)
        self.location.write(PAGE, page.encode())
        self.log(f"The papers' figures beside ours: {self.location}/{PAGE}")
        self.finished = True

    def records(self) -> list[dict[str, Any]]:
        return [{"study": name, "verdict": part.verdict} for name, part in self.sections.items()]

    def _notice_lines(self) -> list[str]:
        return [f"{name}: {section.verdict}" for name, section in self.sections.items()]
