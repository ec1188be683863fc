"""The default ICA solver against MNE's extended Picard and Infomax, on the same data and rank."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import mne
from mne.preprocessing import ICA

from benchmarks._measure import Row, cpu_seconds, peak_mb
from study.ica import fit_ica, ica_matrices
from study.ica._params import ICAParams
from study.ica._quality import information_reduction, sampled_sources
from study.io import read_recording
from study.preprocess import band_filter
from study.preprocess._clean import clean
from study.preprocess._params import PreprocessParams
from study.preprocess._rank import covariance
from study.preprocess._stretches import good_pieces

PEERS = {
    "MNE's Picard (ortho=False, extended=True)": ("picard", {"ortho": False, "extended": True}),
    "MNE's extended Infomax": ("infomax", {"extended": True}),
}


def run(shared: Path | None, subject: str = "S001") -> list[Row]:
    if shared is None:
        return []
    folder = shared / "data" / "eegmmidb" / subject
    runs = [read_recording(folder / f"{subject}R{number}.edf") for number in ("03", "07", "11")]
    runs = clean(runs, PreprocessParams(line_freq=60)).runs
    raw = mne.concatenate_raws([band_filter(one, ICAParams().highpass) for one in runs])

    def timed(fit: Callable[[], ICA]) -> tuple[float, ICA, float]:
        fitted = []
        seconds = cpu_seconds(lambda: fitted.append(fit()))
        (maps, filters), pieces = ica_matrices(fitted[0]), good_pieces(raw)
        bits = information_reduction(sampled_sources(pieces, filters), maps, covariance(pieces))
        return seconds, fitted[0], bits

    memory = peak_mb(partial(fit_ica, raw))
    ours, ica, our_bits = timed(partial(fit_ica, raw))
    rows = []
    for peer, (method, options) in PEERS.items():
        other = ICA(ica.n_components_, method=method, fit_params=options, random_state=0)
        theirs, _, their_bits = timed(partial(other.fit, raw, verbose="error"))
        task = f"ICA, {ica.n_components_} components from {ica.n_samples_:,} samples"
        note = (
            f"eegmmidb {subject}, each solver with its own stopping rule. Mutual information "
            f"reduction: {our_bits:.2f} against {their_bits:.2f} bits per sample "
            f"({our_bits / their_bits - 1:+.2%})."
        )
        rows.append(Row(task, peer, ours, theirs, memory, note))
    return rows
