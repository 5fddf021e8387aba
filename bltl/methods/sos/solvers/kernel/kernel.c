/* The operations of blocks.py, one Gram matrix at a time.
 *
 * On small matrices a numpy call costs more than its arithmetic, and on large ones BLAS can use
 * symmetry where numpy cannot. Matrices are column-major. All memory belongs to compiled.py,
 * whose structures mirror these, and BLAS and LAPACK are scipy's. */

#include <math.h>
#include <stddef.h>
#include <string.h>

typedef int *I;
typedef double *D;
typedef const char *S;

typedef struct {
    void (*gemm)(S, S, I, I, I, D, D, I, D, I, D, D, I);
    void (*gemv)(S, I, I, D, D, I, D, I, D, D, I);
    void (*syrk)(S, S, I, I, D, D, I, D, D, I);
    void (*trmm)(S, S, S, S, I, I, D, D, I, D, I);
    void (*trsm)(S, S, S, S, I, I, D, D, I, D, I);
    void (*trsv)(S, S, S, I, D, I, D, I);
    void (*potrf)(S, I, D, I, I);
    void (*geqrf)(I, I, D, I, D, D, I, I);
    void (*syevd)(S, S, I, D, I, D, D, I, I, I, I);
    void (*sytrd)(S, I, D, I, D, D, D, D, I, I);
    void (*gesvd)(S, S, I, I, D, I, D, D, I, D, I, D, I, I);
} Library;

typedef struct {
    ptrdiff_t side, entry, value; /* its places among all entries and in the spectrum */
    D basis, weight;              /* P^T and g */
    D scaled;                     /* Q^T = R^T P^T */
} Block;

typedef struct {
    ptrdiff_t points, first, width, count, leading;
    Block *blocks;
    ptrdiff_t *columns;
    D matrix, whitened; /* both transposed: width by points */
    D inverse;          /* transposed too; from values to coefficients */
    D factor;           /* of the Schur block; lower */
} Identity;

typedef struct {
    Library *library;
    ptrdiff_t count, small, room; /* `room` is the length of each of the three scratch arrays */
    Identity *identities;
    D scaling, spectrum, a, b, c;
} Problem;

static double ONE = 1, ZERO = 0, MINUS = -1;
static int UNIT = 1;

#define EACH_IDENTITY for (Identity *id = p->identities; id < p->identities + p->count; id++)
#define EACH_BLOCK for (Block *k = id->blocks; k < id->blocks + id->count; k++)
#define COPY(to, from, count) memcpy(to, from, sizeof(double) * (size_t)(count))
#define CLEAR(to, count) memset(to, 0, sizeof(double) * (size_t)(count))

static double dot(int n, const double *x, const double *y) {
    double sums[4] = {0, 0, 0, 0}; /* independent, so that they overlap */
    int i = 0;
    for (; i + 4 <= n; i += 4)
        for (int j = 0; j < 4; j++) sums[j] += x[i + j] * y[i + j];
    for (; i < n; i++) sums[0] += x[i] * y[i];
    return sums[0] + sums[1] + sums[2] + sums[3];
}

static void mirror(int n, D lower) {
    for (int j = 0; j < n; j++)
        for (int i = j + 1; i < n; i++) lower[j + i * n] = lower[i + j * n];
}

/* Whether the matrix is positive definite. If so, its lower triangle is now its factor. */
static int cholesky(Problem *p, int n, D matrix) {
    int failure;
    p->library->potrf("L", &n, matrix, &n, &failure);
    return !failure && isfinite(matrix[n * n - 1]);
}

/* ---- The constraints ---- */

static void add_transposed(Problem *p, Identity *id, D matrix, D vector, D out) {
    int m = id->points, w = id->width;
    p->library->gemv("N", &w, &m, &ONE, matrix, &w, vector, &UNIT, &ZERO, p->a, &UNIT);
    for (int j = 0; j < w; j++) out[id->columns[j]] += p->a[j];
}

static void add_product(Problem *p, Identity *id, D scale, D matrix, D y, D out) {
    int m = id->points, w = id->width;
    for (int j = 0; j < w; j++) p->a[j] = y[id->columns[j]];
    p->library->gemv("T", &w, &m, scale, matrix, &w, p->a, &UNIT, &ONE, out, &UNIT);
}

void times(Problem *p, D y, D out) {
    EACH_IDENTITY add_product(p, id, &ONE, id->matrix, y, out + id->first);
}

void transposed(Problem *p, D duals, D out) {
    EACH_IDENTITY add_transposed(p, id, id->matrix, duals + id->first, out);
}

void current(Problem *p, D out) {
    EACH_IDENTITY EACH_BLOCK {
        int n = k->side;
        for (int i = 0; i < id->points; i++) {
            D q = k->scaled + i * n;
            for (int j = 0; j < n; j++) p->a[j] = q[j] * p->spectrum[k->value + j];
            out[id->first + i] += k->weight[i] * dot(n, p->a, q);
        }
    }
}

void apply(Problem *p, D matrices, D out) {
    EACH_IDENTITY EACH_BLOCK {
        int m = id->points, n = k->side;
        D matrix = matrices + k->entry;
        p->library->gemm("N", "N", &n, &m, &n, &ONE, matrix, &n, k->scaled, &n, &ZERO, p->a, &n);
        for (int i = 0; i < m; i++)
            out[id->first + i] += k->weight[i] * dot(n, p->a + i * n, k->scaled + i * n);
    }
}

void adjoint(Problem *p, D duals, D out) {
    EACH_IDENTITY EACH_BLOCK {
        int m = id->points, n = k->side, plus = 0, minus = 0;
        for (int i = 0; i < m; i++) { /* positive terms from the front, negative from the back */
            double weight = k->weight[i] * duals[id->first + i], root = sqrt(fabs(weight));
            D row = p->a + n * (weight > 0 ? plus++ : m - ++minus);
            for (int j = 0; j < n; j++) row[j] = root * k->scaled[i * n + j];
        }
        D sum = out + k->entry;
        p->library->syrk("L", "N", &n, &plus, &ONE, p->a, &n, &ONE, sum, &n);
        p->library->syrk("L", "N", &n, &minus, &MINUS, p->a + n * plus, &n, &ONE, sum, &n);
        mirror(n, sum);
    }
}

/* For each identity, the sum of the residual's absolute coefficients, and its spare margin. */
void measure(Problem *p, D residual, D sizes, D margins) {
    EACH_IDENTITY {
        int m = id->points, length = p->room, failure;
        ptrdiff_t index = id - p->identities;
        D values = residual + id->first;
        p->library->gemv("T", &m, &m, &ONE, id->inverse, &m, values, &UNIT, &ZERO, p->a, &UNIT);
        for (int i = 0; i < m; i++) sizes[index] += fabs(p->a[i]);
        for (Block *k = id->blocks; k < id->blocks + id->leading; k++) {
            int n = k->side;
            double largest = 0;
            for (int j = 0; j < n; j++) {
                double root = sqrt(p->spectrum[k->value + j]);
                for (int i = j * n; i < j * n + n; i++) {
                    p->a[i] = p->scaling[k->entry + i] * root;
                    if (!(fabs(p->a[i]) <= largest)) largest = fabs(p->a[i]);
                }
            }
            sizes[index] += 2e-16 * n * largest * largest;
            if (!isfinite(sizes[index])) break;
            p->library->gesvd("N", "N", &n, &n, p->a, &n, p->b, NULL, &n, NULL, &n, p->c, &length,
                              &failure);
            double least = failure ? 0 : p->b[n - 1] * p->b[n - 1];
            if (k == id->blocks || least < margins[index]) margins[index] = least;
        }
    }
}

/* ---- The Newton system ---- */

/* The lower triangle of the sum of (g g^T) o (Q Q^T)^2, into p->c. */
static void schur(Problem *p, Identity *id) {
    int m = id->points;
    EACH_BLOCK {
        int n = k->side;
        p->library->syrk("L", "T", &m, &n, &ONE, k->scaled, &n, &ZERO, p->a, &m);
        for (ptrdiff_t j = 0; j < m; j++) {
            double *restrict sum = p->c + j * m, *restrict part = p->a + j * m;
            double *restrict weight = k->weight, own = weight[j];
            if (k == id->blocks) CLEAR(sum + j, m - j);
            for (int i = j; i < m; i++) sum[i] += part[i] * part[i] * weight[i] * own;
        }
    }
}

/* Near the optimum a block is singular to rounding, so its diagonal is raised as needed. */
static int lifted_cholesky(Problem *p, Identity *id) {
    static const double lifts[] = {0, 1e-15, 1e-14, 1e-13, 1e-11, 1e-8};
    ptrdiff_t m = id->points;
    for (size_t attempt = 0; attempt < sizeof lifts / sizeof *lifts; attempt++) {
        for (ptrdiff_t j = 0; j < m; j++) {
            COPY(id->factor + j * (m + 1), p->c + j * (m + 1), m - j);
            id->factor[j * (m + 1)] *= 1 + lifts[attempt];
        }
        if (cholesky(p, m, id->factor)) return 1;
    }
    return 0;
}

/* Forming a block squares its condition number. A small one can avoid that through QR. */
static void factor_by_reflections(Problem *p, Identity *id) {
    int m = id->points, rows = 0, length = p->room, failure;
    EACH_BLOCK rows += k->side * (k->side + 1) / 2;
    if (rows < m) return;
    D next = p->a;
    for (int point = 0; point < m; point++) EACH_BLOCK {
        D q = k->scaled + point * k->side;
        for (int j = 0; j < k->side; j++) {
            double scale = k->weight[point] * q[j];
            *next++ = scale * q[j];
            for (int i = 0; i < j; i++) *next++ = sqrt(2) * scale * q[i];
        }
    }
    p->library->geqrf(&rows, &m, p->a, &rows, p->b, p->c, &length, &failure);
    for (int j = 0; j < m; j++)
        for (int i = j; i < m; i++) id->factor[i + j * m] = p->a[j + i * rows];
}

int factorise(Problem *p) {
    EACH_IDENTITY {
        int m = id->points, w = id->width, accurate = 1;
        schur(p, id);
        if (!lifted_cholesky(p, id)) return 0;
        for (int i = 0; i < m * m && m <= p->small; i += m + 1)
            accurate &= id->factor[i] * id->factor[i] > 1e-9 * p->c[i];
        if (!accurate) factor_by_reflections(p, id);
        COPY(id->whitened, id->matrix, m * w);
        p->library->trsm("R", "L", "T", "N", &w, &m, &ONE, id->factor, &m, id->whitened, &w);
    }
    return 1;
}

void normal(Problem *p, ptrdiff_t rows, D band) {
    EACH_IDENTITY {
        int m = id->points, w = id->width;
        p->library->syrk("L", "N", &w, &m, &ONE, id->whitened, &w, &ZERO, p->a, &w);
        for (int j = 0; j < w; j++) {
            D column = band + id->columns[j] * (rows - 1);
            for (int i = j; i < w; i++) column[id->columns[i]] += p->a[i + j * w];
        }
    }
}

void forward(Problem *p, D errors, D out) {
    EACH_IDENTITY {
        int m = id->points;
        p->library->trsv("L", "N", "N", &m, id->factor, &m, errors + id->first, &UNIT);
        add_transposed(p, id, id->whitened, errors + id->first, out);
    }
}

void backward(Problem *p, D change, D halves) {
    EACH_IDENTITY {
        int m = id->points;
        add_product(p, id, &MINUS, id->whitened, change, halves + id->first);
        p->library->trsv("L", "T", "N", &m, id->factor, &m, halves + id->first, &UNIT);
    }
}

/* ---- The cone ---- */

void traces(Problem *p, D out) {
    EACH_IDENTITY EACH_BLOCK {
        int n = k->side;
        p->library->syrk("L", "T", &n, &n, &ONE, p->scaling + k->entry, &n, &ZERO,
                         out + k->entry, &n);
        mirror(n, out + k->entry);
    }
}

void product(Problem *p, D left, D right, D out) {
    EACH_IDENTITY EACH_BLOCK {
        int n = k->side;
        D values = p->spectrum + k->value, sum = out + k->entry;
        p->library->gemm("N", "N", &n, &n, &n, &ONE, left + k->entry, &n, right + k->entry, &n,
                         &ZERO, p->a, &n);
        for (int j = 0; j < n; j++)
            for (int i = j; i < n; i++)
                sum[i + j * n] = (p->a[i + j * n] + p->a[j + i * n]) / (values[i] + values[j]);
        mirror(n, sum);
    }
}

/* L + length * direction. */
static void stepped(Problem *p, Block *k, double length, D direction, D out) {
    int n = k->side;
    for (int i = 0; i < n * n; i++) out[i] = length * direction[k->entry + i];
    for (int i = 0; i < n; i++) out[i + i * n] += p->spectrum[k->value + i];
}

/* The largest t up to `most` at which I + t T is positive definite, for a tridiagonal T. */
static double bisected(int n, D diagonal, D beside, double most) {
    double lo = 0, hi = most;
    for (int round = 0; round < 60 && hi - lo > 1e-6 * hi; round++) {
        double t = (lo + hi) / 2, pivot = 1 + t * diagonal[0];
        for (int i = 1; i < n && pivot > 0; i++)
            pivot = 1 + t * diagonal[i] - t * t * beside[i - 1] * beside[i - 1] / pivot;
        *(pivot > 0 ? &lo : &hi) = t;
    }
    return lo;
}

/* Few blocks shorten the step, and a Cholesky factor shows cheaply that one does not. */
double longest_step(Problem *p, D direction, double most) {
    EACH_IDENTITY EACH_BLOCK {
        int n = k->side, length = p->room, failure;
        stepped(p, k, most, direction, p->a);
        if (cholesky(p, n, p->a)) continue;
        for (int i = 0; i < n; i++) p->b[i] = 1 / sqrt(p->spectrum[k->value + i]);
        for (int j = 0; j < n; j++)
            for (int i = j; i < n; i++)
                p->a[i + j * n] = direction[k->entry + i + j * n] * p->b[i] * p->b[j];
        p->library->sytrd("L", &n, p->a, &n, p->b, p->b + n, p->b + 2 * n, p->c, &length, &failure);
        most = bisected(n, p->b, p->b + n, most);
    }
    return most;
}

void rescale(Problem *p) {
    EACH_IDENTITY EACH_BLOCK {
        int m = id->points, n = k->side;
        p->library->gemm("T", "N", &n, &m, &n, &ONE, p->scaling + k->entry, &n, k->basis, &n,
                         &ZERO, k->scaled, &n);
    }
}

/* The scaling and spectrum after a step. False if it leaves the cone. */
int moved(Problem *p, D primal, D dual, D scaling, D spectrum) {
    EACH_IDENTITY EACH_BLOCK {
        int n = k->side, length = p->room - 8 * n, integers = 5 * n + 3, failure;
        D factor = p->a, vectors = p->b, values = spectrum + k->value;
        stepped(p, k, 1, primal, factor);
        stepped(p, k, 1, dual, vectors);
        if (!cholesky(p, n, factor) || !isfinite(dot(n * n, vectors, vectors))) return 0;
        p->library->trmm("R", "L", "N", "N", &n, &n, &ONE, factor, &n, vectors, &n);
        p->library->trmm("L", "L", "T", "N", &n, &n, &ONE, factor, &n, vectors, &n);
        p->library->syevd("V", "L", &n, vectors, &n, values, p->c, &length, (I)(p->c + length),
                          &integers, &failure);
        if (failure || !(values[0] > 0)) return 0;
        for (int j = 0; j < n; j++) {
            values[j] = sqrt(values[j]);
            double scale = 1 / sqrt(values[j]);
            for (int i = 0; i < n; i++) vectors[i + j * n] *= scale;
        }
        p->library->trmm("L", "L", "N", "N", &n, &n, &ONE, factor, &n, vectors, &n);
        p->library->gemm("N", "N", &n, &n, &n, &ONE, p->scaling + k->entry, &n, vectors, &n, &ZERO,
                         scaling + k->entry, &n);
    }
    return 1;
}
