"""A closed triangle mesh: nearest points, depth, and fitting points to it."""

from typing import NamedTuple

import numpy as np

from study.anatomy._frames import apply


class Nearest(NamedTuple):
    """For each query, the nearest place on a surface."""

    points: np.ndarray
    corners: np.ndarray  # vertex numbers of its triangle
    weights: np.ndarray  # barycentric, over those corners
    depth: np.ndarray  # its distance: positive inside the surface
    normals: np.ndarray  # outward


class Surface:
    """A closed surface, from vertices (vertex, 3) in mm and consistently wound triangles."""

    def __init__(self, vertices: np.ndarray, triangles: np.ndarray) -> None:
        from scipy.spatial import cKDTree

        self.vertices = np.asarray(vertices, float)
        self.triangles = np.asarray(triangles, np.intp)
        self._corners = corners = self.vertices[self.triangles]
        self._edges = np.roll(corners, -1, axis=1) - corners
        self._squares = (self._edges**2).sum(-1)
        normals = np.cross(self._edges[:, 0], self._edges[:, 1])
        normals *= np.sign((normals * corners[:, 0]).sum())
        self._normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
        self._duals = np.linalg.inv(
            np.stack([self._edges[:, 0], -self._edges[:, 2], self._normals], axis=2)
        )
        self._tree = cKDTree(corners.mean(1))

    def _search(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the triangle that is nearest to each point, and the point's depth."""
        near = self._tree.query(points, k=min(12, len(self.triangles)))[1]
        _, to_edge, (_, _, height), within = self._project(points[:, None], near)
        squared = np.where(within, height**2, to_edge.min(-1))
        best = np.arange(len(points)), squared.argmin(1)
        return near[best], -np.copysign(np.sqrt(squared[best]), height[best])

    def _project(self, points: np.ndarray, triangles: np.ndarray) -> tuple[np.ndarray, ...]:
        """Project points onto their triangles' edges, and onto their planes.

        Return the share along each edge and the squared distance from it; two barycentric
        coordinates and the height; and whether those lie within the triangle.
        """
        offsets = points[..., None, :] - self._corners.take(triangles, 0)
        edges = self._edges.take(triangles, 0)
        along = ((offsets * edges).sum(-1) / self._squares.take(triangles, 0)).clip(0, 1)
        to_edge = ((offsets - along[..., None] * edges) ** 2).sum(-1)
        place = np.einsum("...ij,...j->i...", self._duals.take(triangles, 0), offsets[..., 0, :])
        u, v = place[0], place[1]
        return along, to_edge, place, (np.minimum(u, v) >= 0) & (u + v <= 1)

    def depth(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return how far ``points`` (point, 3) lie inside the surface, and the inward normals."""
        triangle, depth = self._search(points)
        return depth, -self._normals.take(triangle, 0)

    def nearest(self, points: np.ndarray) -> Nearest:
        """Return the nearest place on the surface to each of ``points`` (point, 3)."""
        triangle, depth = self._search(points)
        along, to_edge, (u, v, _), within = self._project(points, triangle)
        rows, edge = np.arange(len(points)), to_edge.argmin(1)
        weights = np.zeros((len(points), 3))
        weights[rows, (edge + 1) % 3] = along[rows, edge]
        weights[rows, edge] = 1 - along[rows, edge]
        weights = np.where(within[:, None], np.column_stack([1 - u - v, u, v]), weights)
        return Nearest(
            np.einsum("pc,pcj->pj", weights, self._corners[triangle]),
            self.triangles[triangle],
            weights,
            depth,
            self._normals[triangle],
        )

    def fit(
        self,
        points: np.ndarray,
        start: np.ndarray,
        landmarks: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> np.ndarray:
        """Return the affine that lays ``points`` on the surface.

        It is ``start`` followed by three scales, a rotation and a shift. ``landmarks`` are
        points and their targets. They stop the fit from sliding over the surface, and weigh a
        tenth as much as ``points``, since laboratories place the ear points differently.
        """
        from scipy.optimize import least_squares
        from scipy.spatial.transform import Rotation

        def affine(x: np.ndarray) -> np.ndarray:
            step = np.eye(4)
            step[:3, :3] = Rotation.from_rotvec(x[:3] / 100).as_matrix() * np.exp(x[3:6] / 100)
            step[:3, 3] = x[6:]
            return step @ start

        def residuals(x: np.ndarray) -> np.ndarray:
            depth = self.depth(apply(affine(x), points))[0]
            # Linear beyond 5 mm, so that face and neck electrodes do not drag the rest.
            parts = [depth / (1 + (depth / 5) ** 2) ** 0.25 / np.sqrt(len(points))]
            if landmarks is not None:
                misses = apply(affine(x), landmarks[0]) - landmarks[1]
                parts.append(misses.ravel() / np.sqrt(10 * len(misses)))
            return np.concatenate(parts)

        return affine(least_squares(residuals, np.zeros(9), ftol=1e-5, max_nfev=50).x)
