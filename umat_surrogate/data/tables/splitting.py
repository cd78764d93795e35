"""Where one path of a table ends and the next begins.

Labels group the rows. Within a group, a clock that restarts, a repeated header or an empty line marks a place, and
the numbers on both sides tell whether the material really starts again there.
"""

import re

import numpy as np

from ...support.arrays import Array
from ...support.errors import Error
from ..account import Account, at_lines
from .columns import Layout
from .labels import CURE, all_numbers, filled_down, label_groups, numbered
from .motion import REST, Motion, Points, scaled
from .rows import Body

_STAGE = re.compile(r"(?i)\W*(?:load)?[\s_]*(?:step|stage)[\s_]*(?:name|no|number|id)?\W*")


def split(
    layout: Layout, body: Body, strain: Array, stress: Array | None, account: Account, tared: bool = True
) -> tuple[list[Array], list[int]]:
    """The rows of each path, and the columns that name paths. `strain` and `stress` are (rows, components).

    Paths that should have been `tared` are warned of if they start with an offset.
    """
    points = Points(scaled(strain), None if stress is None else scaled(stress))
    groups, labels, recounted = label_groups(layout, body, points, account)
    motion = Motion(points, groups)
    starts = _starts(layout, body, motion, bool(labels), recounted, account)
    first = motion.order[starts]
    if stress is not None and tared:
        strained, stressed = (np.abs(scaled(values)[first]).max(axis=1) for values in (strain, stress))
        offset = ((strained > 5 * REST) & (stressed < REST / 2)) | ((strained == 0) & (stressed > 5 * REST))
        if offset.any():
            account.warn(
                f"at {at_lines(body.lines[first[offset]])}, a path starts with only one of strain and stress at zero. "
                "Paths start from the unloaded state, so subtract any offset."
            )
    lengths = np.diff(np.flatnonzero(starts), append=len(starts))
    if labels and (lengths == 1).any() and lengths.max() > 2:
        account.warn(f"a path has only one row, at {at_lines(body.lines[first[lengths == 1]])}. Check its label.")
    if len(first) == 1:
        account.note(f"one path, from line {body.lines[0]} to line {body.lines[-1]}.")
    else:
        account.note(f"{len(first):,} paths, which start at {at_lines(body.lines[first])}.")
    return np.split(motion.order, np.flatnonzero(starts)[1:]), labels


def stage_numbers(layout: Layout, body: Body) -> Array:
    """For each row, a number for the solver's step that it belongs to; zeros where a step only counts the rows."""
    for i, texts in body.texts.items():
        if _STAGE.fullmatch(layout.header[i][:40]):
            stages = numbered(filled_down(texts))
            if 2 * np.count_nonzero(np.diff(stages)) < len(stages):
                return stages
    return np.zeros(len(body.lines), int)


def _starts(layout: Layout, body: Body, motion: Motion, labelled: bool, recounted: Array, account: Account) -> Array:
    """For each sorted row, whether a path starts at it."""
    order, inner = motion.order, ~motion.first
    lines = body.lines[order]

    def remark(rows: Array, sentence: str, doubtful: bool = True) -> None:
        if rows.any():
            account.note(sentence.replace("LINES", at_lines(lines[rows]), 1), doubtful)

    restart, advance, timed = _clocks(layout, body, motion, account)
    blank = (body.blanks > (body.blanks[1:].min() if len(lines) > 2 else 0))[order] & inner  # past double spacing
    header = body.headers[order] & inner
    # Without a header, empty lines are all that there is to part paths by.
    forced = blank & (layout.given and layout.top == layout.start and not labelled)
    marked = restart | ((header | (blank & layout.given)) & (motion.fresh | (not labelled)))
    hinted = body.remarks[order] & inner
    recount = recounted[order] & inner
    marked |= recount & motion.fresh
    plain = motion.virgin | (motion.fresh & (motion.leap | motion.repeated))
    held = marked & (motion.goes_on | (advance & ~motion.leap & ~(header & motion.rest)))
    wanted = (
        (marked & ~held) | (hinted & plain) | (blank & (plain | motion.zero | (motion.rest & np.roll(motion.rest, 1))))
    )

    starts = motion.first | forced
    loaded, moved = (np.cumsum(~still) for still in (motion.rest, motion.zero))
    begin = 0
    for at in np.flatnonzero(starts | wanted).tolist():  # rows at rest before any loading are no path of their own
        since = loaded if not (motion.zero[at] or marked[at]) else moved
        if starts[at] or since[at - 1] > (since[begin - 1] if begin else 0):
            starts[at], begin = True, at

    unsplit = ~starts & ~wanted
    remark(starts & header & ~restart, "the header is repeated before LINES, so a path starts there.", False)
    remark(
        starts & (blank | hinted | recount) & ~(restart | header),
        "an empty line, a comment or a count that restarts parts the paths at LINES.",
        False,
    )
    remark(
        starts & motion.goes_on & np.roll(~motion.rest, 1) & (np.diff(order, prepend=-2) == 1),
        "a path starts at LINES, yet the loading seems to go on from the row before. Each must start unloaded.",
    )
    remark(starts & blank & ~marked & ~forced & ~plain, f"the empty line before LINES is taken to start a path. {CURE}")
    remark(
        unsplit & held & ~(advance & motion.goes_on),
        f"the time restarts or the table breaks before LINES, but the loading goes on, so the path does too. {CURE}",
    )
    doubt = (blank | header | recount) & ~motion.goes_on & np.roll(~motion.rest, 1)
    leap = motion.leap & (motion.rest | (motion.fresh & motion.stands_out)) & (not (labelled and timed))
    remark(
        unsplit & ~held & (leap | doubt),
        f"the data jumps at LINES as if a new path began, but nothing marks one, so the path goes on. {CURE}",
    )
    remark(unsplit & blank & ~held & ~(leap | doubt), "the path goes on over the empty line before LINES.", False)
    return starts


def _clocks(layout: Layout, body: Body, motion: Motion, account: Account) -> tuple[Array, Array, bool]:
    """For each sorted row, whether some time or step restarts at it, and whether one advances; and if any was read."""
    inner, lines = ~motion.first, body.lines[motion.order]
    restart, advance, timed = np.zeros_like(inner), np.zeros_like(inner), False
    new_stage = np.diff(stage_numbers(layout, body)[motion.order], prepend=0) > 0
    for i in (i for i in body.texts if layout.holds(i, "clock")):
        name = layout.title(i)
        if (values := all_numbers(body.texts[i])) is None:
            account.note(f"{name} is not used, as it holds more than numbers.")
            continue
        values = scaled(values[motion.order])
        values, timed = values - values.min(), True
        change = np.diff(values, prepend=0) * inner
        again = (change < 0) & (motion.fresh | (values <= 0.1 * np.roll(values, 1)))
        disorder = (change < 0) & ~again & ~new_stage
        if disorder.sum() > 0.25 * inner.sum():
            raise Error(
                f"{account.where}: {name} runs backwards at {at_lines(lines[disorder])}. "
                "Sort each path's rows from first to last."
            )
        if disorder.any():
            account.warn(f"{name} goes back at {at_lines(lines[disorder])}; the rows are read in the file's order.")
        restarts = f"restarts at {at_lines(lines[again])}" if again.any() else "never restarts within a path"
        account.note(f"{name} is a time or step, and {restarts}.")
        restart |= again
        advance |= change > 0
    return restart, advance, timed
