"""Mean body size, and mean size at age."""

from collections import Counter
from typing import Any

import numpy as np

from koura.importers.ss3.ageing import age_edges, ageing_error, from_parameters
from koura.importers.ss3.draft import (
    MEAN_SIZE,
    MEAN_SIZE_CV,
    SEXES,
    SIZE_AT_AGE,
    SIZE_AT_AGE_COUNTS,
    SynthesisDraft,
)
from koura.importers.ss3.samples import (
    LEAST_SD,
    groups_of,
    label_of,
    observe,
    part_of,
    sampled,
    time_of,
    without_repeats,
)


def add_mean_sizes(draft: SynthesisDraft) -> None:
    data = draft.data
    for whole in groups_of(
        draft, data.mean_sizes, MEAN_SIZE, lambda row: (part_of(draft, row, 3), row[4] == 2)
    ):
        part, of = whole.kind[0], "weight" if whole.kind[1] else "length"
        draft.needs_lengths = True
        if of == "weight" and (draft.control.biology.empirical_weights or draft.control.biology.patterns > 1):
            draft.unsupported(whole.place, "mean body weight with wtatage.ss or growth patterns")
        for group in without_repeats(draft, whole):
            label, added = (
                label_of(draft, group, f"mean_{of}", part),
                draft.adjustment(MEAN_SIZE_CV, group.fleet),
            )
            rows = [
                [*time_of(draft, row), row[5], row[6] + added if row[6] + added > 0 else LEAST_SD]
                for row in group.rows
            ]
            written = {
                "type": "mean_size",
                "size_is": of,
                "measure": sampled(draft, group, part),
                "data": draft.timed_table(label, group.place, ["mean", "cv"], rows),
                "column": "mean",
                "error_column": "cv",
                "error_is": "cv",
                "likelihood": {"type": "student_t", "df": data.mean_size_df},
            }
            observe(draft, group, label, written)


def add_sizes_at_age(draft: SynthesisDraft) -> None:
    data, biology = draft.data, draft.control.biology
    for group in groups_of(
        draft,
        data.sizes_at_age,
        SIZE_AT_AGE,
        lambda row: (part_of(draft, row, 4), row[5] < 0, from_parameters(draft, row)),
    ):
        part, of = group.kind[0], "weight" if group.kind[1] else "length"
        if draft.adjustment(SIZE_AT_AGE_COUNTS, group.fleet) <= 0:
            why = f"the rows of {group.fleet.name} whose variance adjustment is 0: {len(group.rows)}"
            draft.leave_out(group.place, why)
            continue
        draft.needs_lengths = True
        if not draft.control.counts_log_sd:
            draft.unsupported(
                draft.control.sd_place, "an sd offset of 0 with mean size at age", "set it to 1"
            )
        if of == "weight" and (biology.empirical_weights or biology.patterns > 1):
            draft.unsupported(group.place, "mean weight at age with wtatage.ss or growth patterns")
        (error, columns), bins, multiplier = (
            ageing_error(draft, group),
            age_edges(draft),
            draft.adjustment(SIZE_AT_AGE_COUNTS, group.fleet),
        )
        rows, seen = [], Counter[Any]()
        for row in group.rows:
            means, counts = np.reshape(row.values[7:], (2, data.sexes, -1))
            heading = (*time_of(draft, row), *(value_of(row) for value_of in columns.values()))
            seen[heading] += 1
            rows += [
                [
                    *heading,
                    seen[heading],
                    *SEXES[sex : sex + data.sexes - 1],
                    bins[at],
                    means[sex, at],
                    counts[sex, at] * multiplier,
                ]
                for sex, at in np.argwhere((means > 0) & (counts > 0))
            ]
        if not rows:
            continue
        header = [*columns, "sample", *[draft.sex_axis] * (data.sexes - 1), "age", "mean", "count"]
        if not (repeated := max(seen.values()) > 1):
            at = header.index("sample")
            header, rows = header[:at] + header[at + 1 :], [row[: at + 2] + row[at + 3 :] for row in rows]
        label = label_of(draft, group, f"{of}_at_age", part)
        written = {
            "type": "mean_size_at_age",
            "size_is": None if of == "length" else of,
            "measure": sampled(draft, group, part),
            "data": draft.timed_table(label, group.place, header, rows),
            "ageing_error": error,
            "bins": None if len(bins) > data.last_age else [*bins, bins[-1] + 1],
            "sample_column": "sample" if repeated else None,
        }
        observe(draft, group, label, written)
