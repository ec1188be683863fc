"""Back-projections of clusters, as weighted sums of their subjects' projections."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray

Divisor = Literal["all_subjects", "subjects", "ics", "none"]


@dataclass(frozen=True)
class Projections:
    """The clustered ICs of some subjects. Subjects, clusters and groups are numbered from 0."""

    maps: NDArray
    """Shape (ic, position)."""
    erps: NDArray
    """Shape (ic, cell, time)."""
    subject: NDArray
    """Each IC's subject."""
    cluster: NDArray
    """Each IC's cluster."""
    n_clusters: int
    group: NDArray
    """Each subject's group, also of those who have no IC here."""
    divisor: Divisor = "all_subjects"
    covariates: NDArray | None = None
    """Shape (subject, covariate). They need the divisor "all_subjects"."""
    n_sessions: NDArray | None = None
    """The number of sessions of each IC's subject. ``erps`` are already means over sessions."""

    def during(self, samples: NDArray) -> Self:
        """Return the same ICs at some of the latencies."""
        return replace(self, erps=self.erps[..., samples])

    def select(self, subjects: NDArray, cells: list[int], group: NDArray) -> Self:
        """Return some subjects, numbered in the order given and put in groups, in some cells."""
        numbers = np.full(len(self.group), -1)
        numbers[subjects] = np.arange(len(subjects))
        kept = numbers[self.subject] >= 0
        return replace(
            self,
            maps=self.maps[kept],
            erps=self.erps[kept][:, cells],
            subject=numbers[self.subject[kept]],
            cluster=self.cluster[kept],
            group=group,
            n_sessions=None if self.n_sessions is None else self.n_sessions[kept],
        )

    @cached_property
    def counts(self) -> NDArray:
        """The (cluster, subject) numbers of ICs."""
        counts = np.zeros((self.n_clusters, len(self.group)))
        np.add.at(counts, (self.cluster, self.subject), 1)
        return counts

    @cached_property
    def sizes(self) -> NDArray:
        """What each subject adds to each cluster's divisor, as (cluster, subject)."""
        if self.divisor == "ics":
            sizes = np.zeros_like(self.counts)
            each = 1 if self.n_sessions is None else 1 / self.n_sessions
            np.add.at(sizes, (self.cluster, self.subject), each)
            return sizes
        return np.minimum(self.counts, 1) if self.divisor == "subjects" else self.counts**0

    @cached_property
    def regressors(self) -> NDArray:
        """The (subject, group + covariate) model, with covariates in SDs from their mean."""
        members = np.eye(self.group.max() + 1)[self.group]
        if self.covariates is None:
            return members
        centred = self.covariates - self.covariates.mean(axis=0)
        return np.hstack([members, centred / centred.std(axis=0)])

    def means(self, counts: NDArray | None = None, groups: NDArray | None = None) -> NDArray:
        """Return the (draw, cluster, group, subject) weights that give each group's projections.

        ``counts`` (how often each subject is drawn) and ``groups`` are (draw, subject). Without
        them there is one draw, the observed one.
        """
        counts = np.ones((1, len(self.group))) if counts is None else counts
        groups = self.group[None] if groups is None else groups
        n_groups = self.group.max() + 1
        if self.covariates is not None:
            weighted = self.regressors.T * counts[:, None]
            weights = (np.linalg.pinv(weighted @ self.regressors) @ weighted)[:, :n_groups]
            return np.repeat(weights[:, None], self.n_clusters, axis=1)
        members = counts[:, None] * (groups[:, None] == np.arange(n_groups)[:, None])
        divisors = (members @ self.sizes.T).transpose(0, 2, 1)[..., None]
        if self.divisor == "none":
            divisors = np.ones_like(divisors)
        return members[:, None] * (1 / np.where(divisors > 0, divisors, np.inf))

    def project(self, weights: NDArray) -> NDArray:
        """Return the (cluster, position, time) wave that (group, cell) weights define."""
        share = self.means()[0][self.cluster, :, self.subject] @ weights
        waves = np.einsum("ij,ijt->it", share, self.erps)
        shape = (self.n_clusters, self.maps.shape[1], waves.shape[1])
        projected = np.empty(shape, np.result_type(self.maps, waves))
        for cluster, out in enumerate(projected):
            np.matmul(self.maps[self.cluster == cluster].T, waves[self.cluster == cluster], out=out)
        return projected

    @cached_property
    def centred_maps(self) -> NDArray:
        """Maps scaled so that inner products of projections are covariances across positions."""
        centred = self.maps - self.maps.mean(axis=1, keepdims=True)
        return centred / np.sqrt(self.maps.shape[1] * self.erps.shape[-1])
