"""The group lasso and SCAD for a quadratic loss, along a whole path of penalties.

The loss is ½ (b − θ)' C (b − θ), where θ is the unpenalised fit and C is the curvature there. The coefficients b fall
into groups, such as the levels of one factor, which come and go together. After each group's columns have been made
orthonormal, the group lasso adds the penalty

    λ Σ_groups √(the group's number of columns) · ‖the group's coefficients‖

SCAD's penalty starts out the same, but levels off, so that it leaves large coefficients unshrunk.

Several fits, such as those of cross-validation, are solved at once: every array here has the fit as its first axis.
"""

from __future__ import annotations

import numpy as np

from surveyblend.estimators.numerics.arrays import Floats, Ints

PATH = np.geomspace(1, 1e-3, 50)  # the values of λ, as shares of one that leaves every group out
_JUST_ABOVE = 1.001  # makes sure that the path's first λ does leave every group out

_SCAD_SHAPE = 3.7  # Fan and Li's a: the penalty is flat beyond a λ
_SCAD_ROUNDS = 2

_MAX_ITERATIONS = 2000
_TOLERANCE = 1e-5
_RESTART_EVERY = 50  # iterations, after which the momentum starts again from zero
_TINY = 1e-300  # avoids dividing by a norm of zero


def penalty_paths(theta: Floats, curvature: Floats, group: Ints, *, scad: bool) -> Floats:
    """Return the penalised coefficients b, as an array of fits by columns by the penalties of `PATH`.

    `theta` is of fits by columns, and `curvature` of fits by columns by columns. `group` numbers each column's group,
    from 0. The last fit sets the scale of λ for all of them.
    """
    membership = (group == np.arange(group.max() + 1)[:, None]).astype(float)  # groups by columns
    basis = _orthonormal_basis(curvature, membership)

    # For b = basis @ u, the loss is ½ u' gram u − linear' u, plus a constant.
    basis_by_curvature = basis.transpose(0, 2, 1) @ curvature
    gram = basis_by_curvature @ basis
    linear = basis_by_curvature @ theta[:, :, None]

    root_group_size = np.sqrt(membership.sum(axis=1, keepdims=True))
    largest_lambda = (_group_norms(linear[-1], membership) / root_group_size).max()
    penalties = root_group_size * PATH * largest_lambda * _JUST_ABOVE  # groups by steps of the path

    u = _solve_lasso(gram, linear, membership, penalties, start=np.zeros((*theta.shape, len(PATH))))
    if scad:
        # The local linear approximation: SCAD's slope at one solution is the penalty of the next lasso.
        for _ in range(_SCAD_ROUNDS):
            slopes = (_SCAD_SHAPE * penalties - _group_norms(u, membership)) / (_SCAD_SHAPE - 1)
            u = _solve_lasso(gram, linear, membership, np.clip(slopes, 0, penalties), start=u)
    return np.asarray(basis @ u)


def _orthonormal_basis(curvature: Floats, membership: Floats) -> Floats:
    """Return, for each fit, a change of basis within groups that turns each group's own curvature into the identity."""
    basis = np.zeros(curvature.shape)
    for is_member in membership:
        columns = np.flatnonzero(is_member)
        eigenvalues, eigenvectors = np.linalg.eigh(curvature[:, columns][:, :, columns])
        basis[:, columns[:, None], columns] = eigenvectors / np.sqrt(eigenvalues)[:, None]
    return basis


def _group_norms(coefficients: Floats, membership: Floats) -> Floats:
    return np.asarray(np.sqrt(membership @ coefficients**2))


def _solve_lasso(gram: Floats, linear: Floats, membership: Floats, penalties: Floats, start: Floats) -> Floats:
    """Return the u that minimises ½ u' gram u − linear' u + Σ_groups penalty · ‖the group's part of u‖.

    The method is accelerated proximal gradient descent, on every fit and every step of the path at once.
    """
    largest_eigenvalue = np.linalg.eigvalsh(gram)[:, -1, None, None]
    step_length = 1 / largest_eigenvalue
    small_change = _TOLERANCE * np.abs(linear).max()

    u = start
    extrapolated = start
    for iteration in range(_MAX_ITERATIONS):
        # Step down the gradient, and then shrink each group towards zero, which it may reach.
        new_u = extrapolated + step_length * (linear - gram @ extrapolated)
        shrinkage = np.maximum(1 - step_length * penalties / (_group_norms(new_u, membership) + _TINY), 0)
        new_u *= membership.T @ shrinkage

        change = new_u - u
        u = new_u
        if np.abs(change).max() < small_change:
            break

        since_restart = iteration % _RESTART_EVERY
        momentum = since_restart / (since_restart + 3)  # Nesterov's schedule
        extrapolated = u + change * momentum
    return u
