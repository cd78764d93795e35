"""The folder that a solve writes. A finished solve in it stays whole until the new one can take its place."""

import csv
import io
import os
import shutil
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...legacy.folders import solve_files
from ...support.files import MAX_ARCHIVE_BYTES, InUse, PathLike
from ...support.outputs import JOURNAL, Folder
from ..solvers.analysis import Analysis, Step
from .checkpoint import Checkpoints
from .fields import point_axes, point_parameters
from .folder import (
    ASIDE,
    AXES,
    CONJUGATE,
    FORMAT_VERSION,
    PARAMETER,
    POINT_FIELDS,
    history_name,
    read_summary,
    vtu_name,
    whole,
)
from .mesh_error import MeshError
from .record import Record
from .vtu import VtuWriter, series_text

_SUMMARY, _CHECKPOINT, _GEOMETRY = "summary.json", "checkpoint.npz", "history/mesh.npz"
_CHECKPOINT_SHARE = 0.03  # of the run time, at most
_IN_USE_SECONDS = 60.0  # after which the curve is tried again, if another program had it open
_LISTINGS = 100  # a long curve is rewritten only when it has grown by one part in this many


class Output:
    """Every file is replaced atomically, and the curve and the series list only steps that are on disk."""

    def __init__(self, path: PathLike, analysis: Analysis, inputs: Sequence[PathLike]) -> None:
        self._analysis, self._inputs = analysis, inputs
        self._home = self._folder = Folder(path, "solve", inputs, solve_files)
        if whole(path) != self._home.path:
            self._move_up(self._aside())
        if (self._home.path / _SUMMARY).exists():
            self._home.claim(*_names(range(len(analysis.loading.schedule.factors))))
            self._folder = self._aside()
        self._checkpoints, self._next_checkpoint, self._listed = Checkpoints(analysis), 0.0, 0
        self._next_listing = 0.0
        self._vtu = VtuWriter(analysis.space, analysis.assembler, analysis.element_regions, analysis.body)

    def begin(self, resume: bool) -> Record | None:
        """The record so far, if `resume` finds a checkpoint; the analysis is then brought to it."""
        analysis, folder, checkpoint = self._analysis, self._folder, self._folder.path / _CHECKPOINT
        record = self._checkpoints.restore(checkpoint) if resume and checkpoint.exists() else None
        folder.claim(*_names(range(len(record.rows) if record else 0, len(analysis.loading.schedule.factors))))
        folder.remove(_SUMMARY, "report.html", *(() if record else (_CHECKPOINT, "curve.csv", "results.pvd")))
        if record and analysis.notes.once_resumed:
            analysis.notes.remark(analysis.notes.once_resumed)
        geometry = {
            "nodes": analysis.space.nodes,
            "cells": analysis.space.vtk_elements(),
            "weights": analysis.assembler.weights,
            "points": analysis.assembler.positions,
            "regions": analysis.element_regions,
            "counts": analysis.assembler.counts,
        }
        geometry |= {PARAMETER + name: values for name, values in point_parameters(analysis.body).items()}
        if (axes := point_axes(analysis.body)) is not None:
            geometry[AXES] = axes
        folder.write_arrays(_GEOMETRY, geometry, {"format_version": FORMAT_VERSION})
        return record

    def add(self, step: Step, record: Record) -> None:
        analysis, number = self._analysis, len(record.rows) - 1
        fields = {name: value for name, value in (vars(step.response) | vars(step)).items() if value is not None}
        kept = [name for name in (*POINT_FIELDS, "displacement_std") if name in fields]
        arrays = {name: fields[name].astype(np.int8 if name == "status" else np.float32) for name in kept}
        for name, value in vars(step.conjugate).items() if step.conjugate else ():
            if name in kept and name != "status":
                arrays[CONJUGATE + name] = value.astype(np.float32)
        arrays["displacement"] = step.displacement
        if "time" in step.row:
            arrays["time"] = np.array([step.row["time"]])
        if analysis.body.wrapped:
            arrays["model_strain"] = analysis.body.model_strain(step.strain, analysis.mean.progress.states)
        self._folder.write_arrays(history_name(number), arrays, {"load_factor": step.row["load_factor"]})
        self._folder.write_text(vtu_name(number), self._vtu.text(step))
        if number >= self._listed + number // _LISTINGS and time.monotonic() >= self._next_listing:
            try:
                self._write_lists(record)
            except InUse:  # someone is watching the curve, which is no reason to stop
                self._next_listing = time.monotonic() + _IN_USE_SECONDS
        midway = 0 < number < len(analysis.loading.schedule.factors) - 1 and analysis.mean.done == 1
        if midway and time.monotonic() >= self._next_checkpoint:
            self._write_checkpoint(record)

    def destination(self, stopped: bool, steps: int) -> Path:
        """Where the solve will lie. One that stopped replaces no finished solve, and one without a step nothing."""
        if stopped and self._folder is not self._home:
            earlier = read_summary(self._home.path)
            if not earlier.get("stopped") or (earlier["steps"] and not steps):
                return self._folder.path
        return self._home.path

    def finish(self, record: Record, summary: dict[str, Any], mesh_error: Callable[[int], MeshError]) -> Path:
        try:
            return self._finish(record, summary, mesh_error)
        except InUse as error:
            if not summary["stopped"] and not (self._folder.path / _SUMMARY).exists():
                self._write_checkpoint(record)
                raise InUse(f"{error} With --resume, no step is solved again.") from error
            raise

    def _finish(self, record: Record, summary: dict[str, Any], mesh_error: Callable[[int], MeshError]) -> Path:
        from .report import report_html

        folder, destination = self._folder, self.destination(bool(summary["stopped"]), summary["steps"])
        self._write_lists(record)
        folder.write_text("report.html", report_html(folder.path, self._analysis, record, summary, mesh_error))
        folder.write_json(_SUMMARY, {"format_version": FORMAT_VERSION, **summary})
        _remove_all_but(folder, _names(range(len(record.rows)), checkpoint=False))
        if destination != folder.path:
            self._move_up(folder)
        elif folder is self._home and (folder.path / ASIDE / JOURNAL).exists():
            _clear(self._aside())
        return destination

    def _aside(self) -> Folder:
        return Folder(self._home.path / ASIDE, "solve", self._inputs)

    def _move_up(self, aside: Folder) -> None:
        """The files stay whole aside until all are in place. The summary, which marks a whole solve, goes last."""
        names = _names(range(read_summary(aside.path)["steps"] + 1), checkpoint=False)
        self._home.claim(*names)
        self._home.remove(_SUMMARY)
        for name in names:
            if (aside.path / name).exists():
                with self._home.writing(name) as scratch:
                    try:
                        os.link(aside.path / name, scratch)
                    except OSError:
                        shutil.copyfile(aside.path / name, scratch)
        _remove_all_but(self._home, names)
        _clear(aside)

    def _write_lists(self, record: Record) -> None:
        text = io.StringIO()
        table = csv.writer(text, lineterminator="\n")
        table.writerow(["step", *record.rows[0]])
        table.writerows(
            [step, *(f"{value + 0:.12g}" for value in row.values())] for step, row in enumerate(record.rows)
        )
        self._folder.write_texts({"curve.csv": text.getvalue(), "results.pvd": series_text(len(record.rows))})
        self._listed = len(record.rows)

    def _write_checkpoint(self, record: Record) -> None:
        began, (arrays, meta) = time.monotonic(), self._checkpoints.content(record)
        if sum(np.asarray(array).nbytes for array in arrays.values()) > 0.99 * MAX_ARCHIVE_BYTES:
            self._analysis.notes.remark("The state is too large for a checkpoint, so this solve cannot be resumed.")
            return
        self._folder.write_arrays(_CHECKPOINT, arrays, meta)
        self._next_checkpoint = began + (time.monotonic() - began) / _CHECKPOINT_SHARE


def _names(steps: range, checkpoint: bool = True) -> list[str]:
    series = [name(step) for step in steps for name in (history_name, vtu_name)]
    return [*[_CHECKPOINT][:checkpoint], _GEOMETRY, *series, "curve.csv", "results.pvd", "report.html", _SUMMARY]


def _remove_all_but(folder: Folder, names: Sequence[str]) -> None:
    """Delete what an earlier or longer solve left. Files that `folder` does not own stay."""
    found = [*folder.path.glob("step_*.vtu"), *folder.path.glob("history/step_*.npz")]
    folder.remove(*{_CHECKPOINT, *(path.relative_to(folder.path).as_posix() for path in found)} - set(names))


def _clear(aside: Folder) -> None:
    aside.remove(_SUMMARY)
    aside.remove(*aside.owned())
    with suppress(OSError):
        (aside.path / "history").rmdir()
    with suppress(OSError):
        if [path.name for path in aside.path.iterdir()] == [JOURNAL]:
            (aside.path / JOURNAL).unlink()
            aside.path.rmdir()
