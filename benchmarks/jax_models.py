"""The models of tests/cases/structures.py, as a user of JAX would write them."""

import jax
import jax.numpy as jnp
import numpy as np
from cases import structures as s

jax.config.update("jax_enable_x64", True)

DT = 0.01
TIMES = DT * np.arange(400)
PULSE = np.where(TIMES < 1, np.sin(np.pi * TIMES), 0)


def footing(phi, c, gamma, load):
    t = jnp.tan(jnp.radians(phi))
    nq = jnp.exp(jnp.pi * t) * jnp.tan(jnp.radians(45 + phi / 2)) ** 2
    nc = jnp.where(phi > 1, (nq - 1) / t, 5.14)
    return 2 * (jnp.maximum(c, 0) * nc + gamma * nq + gamma * 2 * (nq + 1) * t) - load


def oscillator(m, k, zeta, force):
    c = 2 * zeta * jnp.sqrt(k * m)

    def step(state, pulse):
        u, v, peak = state
        v += (force * pulse - c * v - k * u) / m * DT
        u += v * DT
        return (u, v, jnp.maximum(peak, jnp.abs(u))), None

    return jax.lax.scan(step, (0 * m,) * 3, PULSE)[0][-1]


def yielding_oscillator(m, k, zeta, force, fy):
    c = 2 * zeta * jnp.sqrt(k * m)

    def step(state, pulse):
        u, v, slip, peak = state
        spring = jnp.clip(k * (u - slip), -fy, fy)
        slip = jnp.clip(slip, u - fy / k, u + fy / k)
        v += (force * pulse - c * v - spring) / m * DT
        u += v * DT
        return (u, v, slip, jnp.maximum(peak, jnp.abs(u))), None

    return jax.lax.scan(step, (0 * m,) * 4, PULSE)[0][-1]


def _bar_matrices():
    """The stiffness of the chords and of the diagonals, for EA = 1."""
    B = np.zeros((23, 26))
    for e, (i, j) in enumerate(s.BARS):
        along = (s.NODES[j] - s.NODES[i]) / s.LENGTHS[e] ** 1.5
        B[e, [2 * i, 2 * i + 1, 2 * j, 2 * j + 1]] = *-along, *along
    return [part[:, s.FREE].T @ part[:, s.FREE] for part in (B[:11], B[11:])]


CHORDS, DIAGONALS = _bar_matrices()


def truss_sag(E1, E2, A1, A2, P):
    F = jnp.zeros(26).at[15::2].set(-P)[s.FREE]
    u = jnp.linalg.solve(E1 * A1 * CHORDS + E2 * A2 * DIAGONALS, F)
    return -100 * u[list(s.FREE).index(7)]


def _frame_matrices():
    """The stiffness is E times a constant matrix plus one for each second moment of area."""
    base, loads = s.frame_system(1.0, np.zeros(s.STOREYS), np.zeros(s.STOREYS), 1.0)
    units = np.eye(2 * s.STOREYS)
    each = [s.frame_system(1.0, *np.split(unit, 2), 1.0)[0] - base for unit in units]
    return base, np.array(each), loads


BASE, EACH, LOADS = _frame_matrices()


def frame_drift(E, columns, beams, wind):
    K = E * (BASE + jnp.tensordot(jnp.concatenate([columns, beams]), EACH, 1))
    return jnp.linalg.solve(K, wind * LOADS)[-3 * s.LINES]


TWINS = {f.__name__: f for f in (footing, oscillator, yielding_oscillator, truss_sag, frame_drift)}
