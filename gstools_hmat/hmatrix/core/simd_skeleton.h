/* The loops of skeletonisation, in plain C that compilers vectorise by themselves. simd.c
 * includes this file once per instruction set, after defining NAME() and TARGET. Inner
 * loops over ROW_PADDING entries become single vector operations. */

#define EACH_LANE for (int lane = 0; lane < ROW_PADDING; lane++)

TARGET static void NAME(distance_block)(const Points *a, const Points *b,
                                        const Matrix *out) {
    const ptrdiff_t size = b->size, stride = out->stride;
    const double *restrict first = b->data, *restrict second = b->data + b->stride;
    for (ptrdiff_t i = 0; i < a->size; i++) {
        double *restrict row = out->data + i * stride;
        if (a->dim == 2) {
            const double x = a->data[i], y = a->data[a->stride + i];
            for (ptrdiff_t j = 0; j < size; j++)
                row[j] = (first[j] - x) * (first[j] - x) + (second[j] - y) * (second[j] - y);
        } else if (a->dim == 3) {
            const double x = a->data[i], y = a->data[a->stride + i];
            const double z = a->data[2 * a->stride + i], *restrict third = second + b->stride;
            for (ptrdiff_t j = 0; j < size; j++)
                row[j] = (first[j] - x) * (first[j] - x) + (second[j] - y) * (second[j] - y)
                         + (third[j] - z) * (third[j] - z);
        } else {
            NAME(squared_distances)(a, i, b, row);
        }
        for (ptrdiff_t j = size; j < stride; j++) row[j] = row[size - 1];
    }
}

TARGET static void NAME(subtract)(const Matrix *out, const Matrix *a) {
    const ptrdiff_t rows = a->rows, cols = a->cols, step = a->step, stride = out->stride;
    ptrdiff_t i = 0;
    if (step == 1)
        for (; i < rows; i++) {
            double *restrict row = out->data + i * stride;
            const double *restrict source = a->data + i * a->stride;
            for (ptrdiff_t j = 0; j < cols; j++) row[j] -= source[j];
        }
    /* A transposed matrix is read four rows at a time, since those are adjacent. */
    for (; i + 4 <= rows && a->stride == 1; i += 4) {
        double *restrict row = out->data + i * stride;
        const double *restrict source = a->data + i;
        for (ptrdiff_t j = 0; j < cols; j++)
            for (int k = 0; k < 4; k++) row[k * stride + j] -= source[j * step + k];
    }
    for (; i < rows; i++)
        for (ptrdiff_t j = 0; j < cols; j++)
            out->data[i * stride + j] -= a->data[i * a->stride + j * step];
}

TARGET static void NAME(spread)(const Matrix *out, const Matrix *a, const double *weights,
                                uint32_t seed) {
    const ptrdiff_t cols = a->cols, band = out->rows / 4;
    for (ptrdiff_t i = 0; i < a->rows; i++) {
        const double *restrict source = a->data + i * a->stride;
        double *target[4], weight[4];
        for (uint32_t k = 0; k < 4; k++) {
            const uint32_t bits = scramble(seed + 4 * (uint32_t)i + k);
            target[k] = out->data + (k * band + ((uint64_t)bits * band >> 32)) * out->stride;
            weight[k] = weights[i] * ((bits & 1) - 0.5);
        }
        double *restrict t0 = target[0], *restrict t1 = target[1];
        double *restrict t2 = target[2], *restrict t3 = target[3];
        for (ptrdiff_t j = 0; j < cols; j += ROW_PADDING) {
            double x[ROW_PADDING];
            EACH_LANE x[lane] = source[j + lane];
            EACH_LANE t0[j + lane] += weight[0] * x[lane];
            EACH_LANE t1[j + lane] += weight[1] * x[lane];
            EACH_LANE t2[j + lane] += weight[2] * x[lane];
            EACH_LANE t3[j + lane] += weight[3] * x[lane];
        }
    }
}

TARGET static void NAME(fold)(const Matrix *out, const Matrix *a, double *restrict squares,
                              uint32_t seed) {
    const ptrdiff_t cols = a->cols;
    for (ptrdiff_t j = 0; j < cols; j++) squares[j] = 0;
    for (ptrdiff_t i = 0; i < out->rows; i++)
        memset(out->data + i * out->stride, 0, cols * sizeof(double));
    for (ptrdiff_t i = 0, target = 0; i < a->rows; i++) {
        const double *restrict source = a->data + i * a->stride;
        double *restrict row = out->data + target * out->stride;
        const double sign = 2.0 * (scramble(seed + (uint32_t)i) & 1) - 1;
        for (ptrdiff_t j = 0; j < cols; j++) {
            row[j] += sign * source[j];
            squares[j] += source[j] * source[j];
        }
        target = target + 1 < out->rows ? target + 1 : 0;
    }
}

TARGET static void NAME(combine_rows)(double *restrict out, const double *weights,
                                      const Matrix *a) {
    const ptrdiff_t cols = a->cols, stride = a->stride;
    ptrdiff_t i = 0;
    for (ptrdiff_t j = 0; j < cols; j++) out[j] = 0;
    for (; i + 8 <= a->rows; i += 8) {
        const double *restrict row = a->data + i * stride;
        double w[8];
        for (int k = 0; k < 8; k++) w[k] = weights[i + k];
        for (ptrdiff_t j = 0; j < cols; j++)
            for (int k = 0; k < 8; k++) out[j] += w[k] * row[k * stride + j];
    }
    for (; i < a->rows; i++)
        for (ptrdiff_t j = 0; j < cols; j++) out[j] += weights[i] * a->data[i * stride + j];
}

/* Sums TERM(j) over j, in independent parts that fill two vectors. */
#define RETURN_SUM(TERM)                                         \
    double low[ROW_PADDING] = {0}, high[ROW_PADDING] = {0}, total = 0; \
    ptrdiff_t j = 0;                                             \
    for (; j + 2 * ROW_PADDING <= count; j += 2 * ROW_PADDING) { \
        EACH_LANE low[lane] += TERM(j + lane);                   \
        EACH_LANE high[lane] += TERM(j + ROW_PADDING + lane);    \
    }                                                            \
    for (; j < count; j++) total += TERM(j);                     \
    EACH_LANE total += low[lane] + high[lane];                   \
    return total
#define PRODUCT(j) a[j] * b[j]
#define SQUARED_PRODUCT(j) (a[j] * b[j]) * (a[j] * b[j])

TARGET static double NAME(dot)(const double *a, const double *b, ptrdiff_t count) {
    RETURN_SUM(PRODUCT);
}

TARGET static double NAME(weighted_square)(const double *a, const double *b, ptrdiff_t count) {
    RETURN_SUM(SQUARED_PRODUCT);
}

TARGET static void NAME(add_scaled)(double *restrict out, double alpha,
                                    const double *restrict a, ptrdiff_t count) {
    for (ptrdiff_t j = 0; j < count; j++) out[j] += alpha * a[j];
}

/* Entries below NEGLIGIBLE become 0, so that no product of two is a subnormal number.
 * Some processors take a hundred times longer over those. */
TARGET static void NAME(narrow)(const Floats *out, const Matrix *a) {
    const double NEGLIGIBLE = 1e-18, inverse = 1 / out->scale;
    const ptrdiff_t cols = a->cols;
    for (ptrdiff_t i = 0; i < a->rows; i++) {
        float *restrict row = out->data + i * out->stride;
        const double *restrict source = a->data + i * a->stride;
        for (ptrdiff_t j = 0; j < cols; j++) {
            const float x = (float)(source[j] * inverse);
            row[j] = fabsf(x) < (float)NEGLIGIBLE ? 0 : x;
        }
        for (ptrdiff_t j = cols; j < out->stride; j++) row[j] = 0;
    }
}

TARGET static void NAME(to_doubles)(const Matrix *out, const Floats *a) {
    const ptrdiff_t cols = a->cols;
    const double scale = a->scale;
    for (ptrdiff_t i = 0; i < a->rows; i++) {
        double *restrict row = out->data + i * out->stride;
        const float *restrict source = a->data + i * a->stride;
        for (ptrdiff_t j = 0; j < cols; j++) row[j] = scale * source[j];
    }
}

TARGET static double NAME(dot_floats)(const float *a, const double *b, ptrdiff_t count) {
    RETURN_SUM(PRODUCT);
}

TARGET static void NAME(apply_floats)(double *restrict out, double alpha, const Floats *a,
                                      int transpose, const double *x) {
    const ptrdiff_t cols = a->cols;
    alpha *= a->scale;
    for (ptrdiff_t i = 0; i < a->rows; i++) {
        const float *restrict row = a->data + i * a->stride;
        if (transpose) {
            const double weight = alpha * x[i];
            for (ptrdiff_t j = 0; j < cols; j++) out[j] += weight * row[j];
        } else {
            out[i] += alpha * NAME(dot_floats)(row, x, cols);
        }
    }
}

#undef EACH_LANE
#undef RETURN_SUM
#undef PRODUCT
#undef SQUARED_PRODUCT
