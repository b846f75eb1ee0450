/* The loops that sum (group, cell, amount) triples. pure_cells.py documents each.
 * native.c includes this after tables.h. */

typedef struct {
    int64_t cell;
    u64 amount;
} Entry;

FUNCTION(count_groups) {
    BUFFER counts = {0}, groups = {0};
    PARSE("w*y*", &counts, &groups);
    Py_ssize_t n = groups.len / 4;
    REQUIRE(rows_exist(groups.buf, n, counts.len / 8));
    u64 *count = counts.buf;
    const u32 *group = groups.buf;
    WITHOUT_GIL(n, EACH(i, n) count[group[i]]++)
    Py_RETURN_NONE;
}

FUNCTION(scatter_pairs) {
    BUFFER pairs = {0}, positions = {0}, groups = {0}, cells = {0}, amounts = {0};
    PARSE("w*w*y*y*y*", &pairs, &positions, &groups, &cells, &amounts);
    Py_ssize_t n = groups.len / 4;
    REQUIRE(cells.len == 8 * n && (amounts.len == 8 * n || amounts.len == 0));
    REQUIRE(rows_exist(groups.buf, n, positions.len / 8));
    Entry *pair = pairs.buf;
    u64 *position = positions.buf, room = pairs.len / sizeof(Entry);
    const u32 *group = groups.buf;
    const int64_t *cell = cells.buf;
    const u64 *amount = amounts.len ? amounts.buf : NULL;
    int pairs_fit = 1;
    WITHOUT_GIL(n, EACH(i, n) {
        /* A write reads a position and then goes to a pair, so both are asked for ahead of time. */
        if (i + 32 < n) {
            __builtin_prefetch(position + group[i + 32]);
            if (position[group[i + 16]] < room) __builtin_prefetch(pair + position[group[i + 16]]);
        }
        u64 at = position[group[i]]++;
        if (!(pairs_fit = at < room)) break;
        pair[at].cell = cell[i];
        pair[at].amount = amount ? amount[i] : 1;
    })
    REQUIRE(pairs_fit);
    Py_RETURN_NONE;
}

/* Returns how far the greatest cell is above the least, which it stores. */
static u64 span_of_cells(const Entry *pairs, size_t n, int64_t *least) {
    int64_t low = pairs[0].cell, high = low;
    for (size_t i = 1; i < n; i++) {
        low = pairs[i].cell < low ? pairs[i].cell : low;
        high = pairs[i].cell > high ? pairs[i].cell : high;
    }
    *least = low;
    return (u64)high - (u64)low;
}

/* Sorts by cell. `spare` has room for 3n words. */
static void sort_pairs(Entry *pairs, size_t n, u64 *spare) {
    if (n <= FEW_WORDS) {
        for (size_t i = 1; i < n; i++) {
            Entry pair = pairs[i];
            size_t at = i;
            for (; at > 0 && pairs[at - 1].cell > pair.cell; at--) pairs[at] = pairs[at - 1];
            pairs[at] = pair;
        }
        return;
    }
    int64_t least;
    u64 span = span_of_cells(pairs, n, &least);
    if (!span) return;
    /* Each word is a cell above its own index. Cells that need more room lose their last bits. */
    int index_bits = 64 - __builtin_clzll(n), lost = index_bits - __builtin_clzll(span);
    lost = lost > 0 ? lost : 0;
#define SHORTENED(pair) (((u64)(pair).cell - (u64)least) >> lost)
    for (size_t i = 0; i < n; i++) spare[i] = SHORTENED(pairs[i]) << index_bits | i;
    radix_sort(spare, spare + n, n);
    Entry *sorted = (Entry *)(spare + n);
    for (size_t i = 0; i < n; i++) sorted[i] = pairs[spare[i] & ((1ULL << index_bits) - 1)];
    memcpy(pairs, sorted, n * sizeof(Entry));
    for (size_t start = 0, end = 1; lost && start < n; start = end++) {
        while (end < n && SHORTENED(pairs[end]) == SHORTENED(pairs[start])) end++;
        if (end - start > 1) sort_pairs(pairs + start, end - start, spare);
    }
}

/* Writes one group's sums from `out` on, which may be where its pairs are. Returns their number. */
static size_t sum_group(Entry *pairs, size_t n, int by_or, u64 *spare, Entry *out) {
    size_t kept = 0;
    int64_t least = 0;
    u64 span = n > FEW_WORDS ? span_of_cells(pairs, n, &least) : UINT64_MAX;
    if (span < 3 * n) { /* The cells lie close, so a table of them is cheaper than a sort. */
        memset(spare, 0, 8 * (span + 1));
        for (size_t i = 0; i < n; i++) {
            u64 *sum = spare + ((u64)pairs[i].cell - (u64)least);
            *sum = by_or ? *sum | pairs[i].amount : *sum + pairs[i].amount;
        }
        for (u64 at = 0; at <= span; at++)
            if (spare[at]) out[kept++] = (Entry){(int64_t)((u64)least + at), spare[at]};
        return kept;
    }
    sort_pairs(pairs, n, spare);
    for (size_t i = 0; i < n;) {
        Entry sum = pairs[i++];
        for (; i < n && pairs[i].cell == sum.cell; i++)
            sum.amount = by_or ? sum.amount | pairs[i].amount : sum.amount + pairs[i].amount;
        if (sum.amount) out[kept++] = sum;
    }
    return kept;
}

FUNCTION(sum_pairs) {
    BUFFER pairs = {0}, counts = {0};
    int by_or;
    PARSE("w*w*p", &pairs, &counts, &by_or);
    Py_ssize_t groups = counts.len / 8;
    u64 *count = counts.buf, left = pairs.len / sizeof(Entry), largest = 0;
    EACH(group, groups) {
        REQUIRE(count[group] <= left && count[group] < INT32_MAX);
        left -= count[group];
        largest = count[group] > largest ? count[group] : largest;
    }
    u64 *spare = malloc(24 * largest + 1);
    if (!spare) return PyErr_NoMemory();
    Entry *next = pairs.buf, *out = pairs.buf;
    WITHOUT_GIL(pairs.len / 16, EACH(group, groups) {
        u64 n = count[group];
        out += count[group] = sum_group(next, n, by_or, spare, out);
        next += n;
    })
    free(spare);
    return PyLong_FromSsize_t(out - (Entry *)pairs.buf);
}
