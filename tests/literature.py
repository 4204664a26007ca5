"""Problems from outside the collection, in the families on which complementarity solvers are known to fail.

Each follows its namesake, with seeded data where it is random. Only the affine ones have a Jacobian.
"""

import numpy as np
import scipy.sparse as sp

import qvilib as qv

ORTHANT = qv.Box(0)


def josephy(x0):
    def F(x):
        a, b, c, d = x
        return [
            3 * a * a + 2 * a * b + 2 * b * b + c + 3 * d - 6,
            2 * a * a + a + b * b + 3 * c + 2 * d - 2,
            3 * a * a + a * b + 2 * b * b + 2 * c + 3 * d - 1,
            a * a + 3 * b * b + 2 * c + 3 * d - 3,
        ]

    return qv.Problem(F, ORTHANT, x0)


def kojima_shindo(x0):
    return qv.Problem(qv.problems.load("KojimaShindoBox").F.f, ORTHANT, x0)


def billups(x0):
    return qv.Problem(lambda x: (x - 1) ** 2 - 1.01, ORTHANT, [x0])


def watson(level):
    shift = np.arange(-1, 4)
    return qv.Problem(lambda x: 2 * (x - shift) * np.exp(np.sum((x - shift) ** 2)), ORTHANT, np.full(5, level))


def mathiesen(x0, alpha=0.75, b2=1.0, b3=0.5):
    """An activity level and three prices, which are fixed only up to a factor."""

    def F(x):
        y, p1, p2, p3 = x
        income = b2 * p2 + b3 * p3
        return [-p1 + p2 + p3, y - alpha * income / p1, b2 - y - (1 - alpha) * income / p2, b3 - y]

    return qv.Problem(F, ORTHANT, x0)


def scarf_exchange(x0):
    """Three traders with Leontief utilities, around whose equilibrium price adjustment circles for ever."""

    def F(p):
        bought = p / (p + np.roll(p, -1))
        return 1 - bought - np.roll(bought, 1)

    return qv.Problem(F, qv.Simplex(), x0)


def ces_exchange(goods, traders, seed):
    rng = np.random.default_rng(seed)
    owned, liked = rng.uniform(0, 5, (2, traders, goods))
    elasticity = rng.uniform(0.2, 3, (traders, 1))

    def F(p):
        shares = liked * p**-elasticity
        return (owned - shares * (owned @ p / (shares @ p))[:, None]).sum(axis=0)

    return qv.Problem(F, qv.Simplex(), np.eye(goods)[0])


def lcp(M, q, x0=0.0):
    return qv.Problem(qv.Affine(M, q), ORTHANT, np.full(np.shape(M)[0], x0))


def murty(n, transposed=False):
    M = np.eye(n) + 2 * np.triu(np.ones((n, n)), 1)
    return lcp(M.T if transposed else M, -1)


def fathi(n):
    L = np.eye(n) + 2 * np.tril(np.ones((n, n)), -1)
    return lcp(L @ L.T, -1)


def planted_lcp(n, seed, *, rank=None, indefinite=False, spread=0.0):
    """Has a degenerate solution. `spread` is the number of decades by which rows and columns are scaled, each way."""
    rng = np.random.default_rng(seed)
    B = rng.normal(size=(n, rank or n))
    M = B if indefinite else B @ B.T
    kind = rng.integers(3, size=n)
    x, w = rng.uniform(0.1, 2, n) * (kind == 0), rng.uniform(0.1, 2, n) * (kind == 1)
    rows, columns = 10 ** rng.uniform(-spread, spread, (2, n))
    return lcp(rows[:, None] * M * columns, rows * (w - M @ x))


def linear_program(m, n, seed):
    """c, A and b of a bounded, feasible and degenerate min cᵀx with Ax ≤ b and x ≥ 0."""
    rng = np.random.default_rng(seed)
    A = rng.integers(-3, 6, (m, n)).astype(float)
    x, y = rng.integers(3, size=n) * (rng.random(n) < 0.4), rng.integers(3, size=m) * (rng.random(m) < 0.4)
    return rng.integers(2, size=n) * (x == 0) - A.T @ y, A, A @ x + rng.integers(2, size=m) * (y == 0)


def program_as_vi(c, A, b):
    return qv.Problem(lambda x: c, qv.Polyhedron(A, b, lower=0), np.zeros(len(c)))


def program_as_lcp(c, A, b):
    m, n = A.shape
    return lcp(np.block([[np.zeros((n, n)), A.T], [-A, np.zeros((m, m))]]), np.concatenate((c, b)))


def klee_minty(n):
    i = np.arange(n)
    return -(2.0 ** i[::-1]), np.eye(n) + np.tril(2.0 ** (i[:, None] - i + 1), -1), 5.0 ** (i + 1)


def simplices(sizes, totals=1.0):
    return qv.Polyhedron(A_eq=sp.block_diag([np.ones((1, size)) for size in sizes]), b_eq=totals, lower=0)


def bimatrix(A, B):
    """Mixed equilibria of the game in which the row player loses A and the column player B."""
    m, n = np.shape(A)
    F = qv.Affine(np.block([[np.zeros((m, m)), np.array(A)], [np.transpose(B), np.zeros((n, n))]]))
    return qv.Problem(F, simplices([m, n]), np.zeros(m + n))


def three_players(size, seed):
    T = np.random.default_rng(seed).normal(size=(3, size, size, size))

    def F(x):
        a, b, c = x.reshape(3, size)
        return np.concatenate((T[0] @ c @ b, a @ (T[1] @ c), b @ np.tensordot(a, T[2], 1)))

    return qv.Problem(F, simplices([size] * 3), np.full(3 * size, 1 / size))


def grid_traffic(side, seed, *, demand=3000.0, power=4.0, asymmetry=0.0):
    """Path flows, which are not unique, under BPR link times; three pairs cross a grid eastwards and southwards."""
    rng, links = np.random.default_rng(seed), {}

    def routes(at, to):
        if at == to:
            return [[]]
        onward = [step for step in ((at[0] + 1, at[1]), (at[0], at[1] + 1)) if step[0] <= to[0] and step[1] <= to[1]]
        return [[links.setdefault((at, step), len(links)), *rest] for step in onward for rest in routes(step, to)]

    last = side - 1
    pairs = [routes((0, 0), (last, last)), routes((0, 1), (last, last - 1)), routes((1, 0), (last, last))]
    uses = np.array([np.isin(range(len(links)), route) for pair in pairs for route in pair], dtype=float).T
    free_time, capacity = rng.uniform(2, 10, len(links)), rng.uniform(1000, 4000, len(links))

    def F(paths):
        flow = uses @ paths
        return uses.T @ (free_time * (1 + 0.15 * ((flow + asymmetry * np.roll(flow, 1)) / capacity) ** power))

    K = simplices(map(len, pairs), demand * np.array([1, 0.5, 0.8]))
    return qv.Problem(F, K, np.zeros(uses.shape[1]))


def logit(costs, x0):
    """Entropy on the simplex, with the solution softmax(−costs)."""
    return qv.Problem(lambda x: costs + np.log(x), qv.Simplex(), x0)


def each_for_himself(F, owner, A, b, x0, **bounds):
    """A game with shared Ax ≤ b as a QVI: each player, `owner[j]` of variable j, has a copy of every row."""
    A, owner = np.atleast_2d(A).astype(float), np.array(owner)
    own = np.vstack([A * (owner == player) for player in np.unique(owner)])
    copies = len(np.unique(owner))
    K = qv.Polyhedron(own, qv.Affine(own - np.tile(A, (copies, 1)), np.tile(b, copies)), **bounds)
    return qv.Problem(F, K, np.broadcast_to(x0, owner.shape))


def internet_switching(players, x0, shared=False):
    def F(x):
        return 1 - (x.sum() - x) / x.sum() ** 2

    if shared:
        return qv.Problem(F, qv.Polyhedron(np.ones(players), 1, lower=0.01), np.full(players, x0))
    return each_for_himself(F, range(players), np.ones(players), [1], x0, lower=0.01)


def river_basin(x0):
    F = qv.Affine(np.diag([0.03, 0.11, 0.03]) + 0.01, np.array([0.10, 0.12, 0.15]) - 3)
    return each_for_himself(F, range(3), [[3.25, 1.25, 4.125], [2.2915, 1.5625, 2.8125]], [100, 100], x0, lower=0)


def capped_cournot(cap, x0):
    return each_for_himself(qv.problems.load("PangMurphy5Box").F, range(5), np.ones(5), [cap], x0, lower=0)


def random_game(players, each, rows, seed):
    """Convex costs with a coupling that makes F far from monotone."""
    rng, n = np.random.default_rng(seed), players * each
    owner, M = np.repeat(range(players), each), rng.normal(size=(n, n))
    M = np.where(owner[:, None] == owner, M @ M.T / n, M)
    F = qv.Affine(M, 5 * rng.normal(size=n))
    return each_for_himself(F, owner, rng.normal(size=(rows, n)), rng.uniform(0, 2, rows), 0.0, lower=-10, upper=10)


def power_allocation(links, carriers, seed):
    """Each link spends least power for its rate; the rates are constraints with prices, which are unknowns too."""
    rng = np.random.default_rng(seed)
    gain = rng.uniform(0, 0.3 / links, (links, links, carriers))
    gain[range(links), range(links)] = 0
    own = rng.uniform(0.2, 2, (links, carriers))

    def F(z):
        power, price = z[:-links].reshape(links, carriers), z[-links:]
        noise = 0.1 + np.einsum("ijk,jk->ik", gain, power)
        marginal = 1 - price[:, None] * own / (noise + own * power)
        return np.concatenate((marginal.ravel(), np.log1p(own * power / noise).sum(axis=1) - carriers))

    return qv.Problem(F, ORTHANT, np.zeros(links * (carriers + 1)))


def waves(n, seed, K):
    """Far from monotone, with many local minima of any merit function."""
    rng = np.random.default_rng(seed)
    A, B, q = rng.normal(size=(n, n)), rng.normal(size=(n, n)), rng.normal(size=n)
    return qv.Problem(lambda x: A @ np.sin(B @ x) + q + 0.2 * x, K, np.zeros(n))


def facchinei_kanzow_a3(x0):
    M = [
        [20, 5, 3, -6, 10, 11, 20],
        [5, 5, -5, 10, -4, -17, 9],
        [3, -5, 15, 15, 8, -22, 21],
        [20, 1, -3, 11, -1, 12, 1],
        [10, -4, 8, -1, 9, 16, 21],
        [10, -2, 22, 12, 16, 48, 39],
        [9, 19, 21, -4, 20, 39, 53],
    ]
    own = [[1, 1, 1, 0, 0, 0, 0], [1, 1, -1, 0, 0, 0, 0], [0, 0, 0, 1, -1, 0, 0], [0, 0, 0, 0, 0, 0, 1]]

    def room(x):
        return [20, x[3] - x[6] + 5, x[1] + x[2] - x[5] + 7, x[0] + x[2] - x[3] + 4]

    K = qv.Polyhedron(own, room, lower=-10, upper=10)
    return qv.Problem(qv.Affine(M, [1, -1, 1, 1, 0, -1, 2]), K, np.full(7, x0))


def facchinei_kanzow_a8(x0):
    """Two players keep x₃ ≤ x₁ + x₂ ≤ 1, which the third ignores."""
    K = qv.Box(lambda x: [max(x[2] - x[1], 0), max(x[2] - x[0], 0), 0], lambda x: [1 - x[1], 1 - x[0], 2])
    return qv.Problem(lambda x: [-1, 2 * x[1] - 1, 2 * x[2] - 3 * x[0]], K, np.full(3, x0))


def in_other_units(problem, of_F, of_x):
    """A problem on the orthant with F and x multiplied by these factors."""
    return qv.Problem(lambda x: of_F * np.array(problem.F(x / of_x)), ORTHANT, of_x * problem.x0)
