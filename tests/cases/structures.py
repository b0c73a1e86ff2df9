"""Models as engineers write them, for the tests and the benchmarks."""

import math

import numpy as np

import betapoint as bp


def footing(phi, c, gamma, load):
    """The margin of a strip footing, with the bearing factors of Vesic (1973)."""
    width, depth = 2.0, 1.0
    t = math.tan(math.radians(phi))
    nq = math.exp(math.pi * t) * math.tan(math.radians(45 + phi / 2)) ** 2
    if phi > 1.0:  # noqa: SIM108
        nc = (nq - 1) / t
    else:
        nc = 5.14
    ngamma = 2 * (nq + 1) * t
    capacity = max(c, 0.0) * nc + gamma * depth * nq + 0.5 * gamma * width * ngamma
    return capacity * width - load


FOOTING = {
    "phi": bp.Normal(30, 3),
    "c": bp.Normal(10, 3),
    "gamma": bp.Normal(18, 1),
    "load": bp.LogNormal(700, 120),
}


def oscillator(m, k, zeta, force):
    """The peak displacement under a half-sine pulse, by the semi-implicit Euler method."""
    dt = 0.01
    c = 2 * zeta * math.sqrt(k * m)
    u = v = peak = 0.0
    for i in range(400):
        t = i * dt
        f = force * math.sin(math.pi * t) if t < 1.0 else 0.0
        a = (f - c * v - k * u) / m
        v += a * dt
        u += v * dt
        peak = max(peak, abs(u))
    return peak


def yielding_oscillator(m, k, zeta, force, fy):
    """The same with an elastic, perfectly plastic spring."""
    dt = 0.01
    c = 2 * zeta * math.sqrt(k * m)
    u = v = peak = slip = 0.0
    for i in range(400):
        t = i * dt
        f = force * math.sin(math.pi * t) if t < 1.0 else 0.0
        spring = k * (u - slip)
        if spring > fy:
            spring = fy
            slip = u - fy / k
        elif spring < -fy:
            spring = -fy
            slip = u + fy / k
        a = (f - c * v - spring) / m
        v += a * dt
        u += v * dt
        peak = max(peak, abs(u))
    return peak


OSCILLATOR = {
    "m": bp.LogNormal(1, 0.05),
    "k": bp.LogNormal(40, 4),
    "zeta": bp.LogNormal(0.05, 0.01),
    "force": bp.Normal(10, 2),
}
YIELDING = OSCILLATOR | {"fy": bp.LogNormal(14, 1.4)}

# The Warren truss of Lee & Kwak (2006): 7 lower nodes, 6 upper ones, 11 chords and 12 diagonals.
NODES = np.array([[4.0 * i, 0.0] for i in range(7)] + [[4.0 * i + 2, 2.0] for i in range(6)])
BARS = np.array(
    [[i, i + 1] for i in (*range(6), *range(7, 12))]
    + [[i + side, i + 7] for i in range(6) for side in (0, 1)]
)
LENGTHS = np.linalg.norm(NODES[BARS[:, 1]] - NODES[BARS[:, 0]], axis=1)
FREE = np.array([dof for dof in range(26) if dof not in (0, 1, 13)])


def displacements(EA, P):
    K = np.zeros((26, 26))
    for e in range(23):
        i, j = BARS[e]
        dx, dy = NODES[j] - NODES[i]
        L = math.hypot(dx, dy)
        b = np.array([-dx, -dy, dx, dy]) / L
        k = EA[e] / L * np.outer(b, b)
        dofs = [2 * i, 2 * i + 1, 2 * j, 2 * j + 1]
        for p in range(4):
            for q in range(4):
                K[dofs[p], dofs[q]] += k[p, q]
    F = np.zeros(26)
    F[15::2] = -P
    u = np.zeros(26)
    u[FREE] = np.linalg.solve(K[FREE][:, FREE], F[FREE])
    return u


def truss_sag(E1, E2, A1, A2, P):
    """In cm, at the middle."""
    EA = np.empty(23)
    EA[:11] = E1 * A1
    EA[11:] = E2 * A2
    return -100 * displacements(EA, P)[7]


def sized_truss(E, A, P):
    """The sag in m, and each bar's stress in MPa."""
    u = displacements(E * A, P).reshape(13, 2)
    along = NODES[BARS[:, 1]] - NODES[BARS[:, 0]]
    stretch = ((u[BARS[:, 1]] - u[BARS[:, 0]]) * along).sum(axis=1) / LENGTHS
    return -u[3, 1], E * stretch / LENGTHS / 1e6


TRUSS = {
    "E1": bp.LogNormal(2.1e11, cv=0.1),
    "E2": bp.LogNormal(2.1e11, cv=0.1),
    "A1": bp.LogNormal(2e-3, cv=0.1),
    "A2": bp.LogNormal(1e-3, cv=0.1),
    "P": bp.Gumbel(5e4, 7.5e3, size=6),
}

STOREYS, LINES = 10, 5  # 50 free joints, so 150 unknowns


def member(E, A, I, dx, dy):  # noqa: E741
    L = math.hypot(dx, dy)
    c, s = dx / L, dy / L
    a, b = E * A / L, E * I / L**3
    k = np.array(
        [
            [a, 0.0, 0.0, -a, 0.0, 0.0],
            [0.0, 12 * b, 6 * b * L, 0.0, -12 * b, 6 * b * L],
            [0.0, 6 * b * L, 4 * b * L**2, 0.0, -6 * b * L, 2 * b * L**2],
            [-a, 0.0, 0.0, a, 0.0, 0.0],
            [0.0, -12 * b, -6 * b * L, 0.0, 12 * b, -6 * b * L],
            [0.0, 6 * b * L, 2 * b * L**2, 0.0, -6 * b * L, 4 * b * L**2],
        ]
    )
    T = np.zeros((6, 6))
    T[:3, :3] = T[3:, 3:] = np.array([[c, s, 0.0], [-s, c, 0.0], [0.0, 0.0, 1.0]])
    return T.T @ k @ T


def add_member(K, k, first, second):
    for p, row in enumerate((first, second)):
        for q, column in enumerate((first, second)):
            K[3 * row : 3 * row + 3, 3 * column : 3 * column + 3] += k[
                3 * p : 3 * p + 3, 3 * q : 3 * q + 3
            ]


def frame_system(E, columns, beams, wind):
    """A plane frame's stiffness and loads. Each storey has its own second moments of area."""
    size = 3 * LINES * (STOREYS + 1)
    K, F = np.zeros((size, size)), np.zeros(size)
    for storey in range(STOREYS):
        for line in range(LINES):
            top = (storey + 1) * LINES + line
            add_member(K, member(E, 0.02, columns[storey], 0.0, 3.5), top - LINES, top)
            if line > 0:
                add_member(K, member(E, 0.01, beams[storey], 6.0, 0.0), top - 1, top)
        F[3 * (storey + 1) * LINES] = wind * (storey + 1) / STOREYS
    return K[3 * LINES :, 3 * LINES :], F[3 * LINES :]


def frame_drift(E, columns, beams, wind):
    K, F = frame_system(E, columns, beams, wind)
    return np.linalg.solve(K, F)[-3 * LINES]


FRAME = {
    "E": bp.LogNormal(2.1e11, cv=0.05),
    "columns": bp.LogNormal(4e-4, cv=0.1, size=STOREYS),
    "beams": bp.LogNormal(3e-4, cv=0.1, size=STOREYS),
    "wind": bp.Gumbel(6e4, 1.5e4),
}
