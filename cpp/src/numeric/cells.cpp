#include "backfit/numeric/cells.hpp"

#include <cmath>
#include <stdexcept>

#include "numeric/column_kernels.hpp"
#include "numeric/dispatch.hpp"

namespace backfit {
namespace {

constexpr Index kBatch = 1024;  // rows that stay in the cache between two loops

// Calls body with the number of axes as a constant.
template <class Body>
void with_dims(int dims, Body body) {
  if (dims == 1) return body(std::integral_constant<int, 1>());
  if (dims == 2) return body(std::integral_constant<int, 2>());
  if (dims == 3) return body(std::integral_constant<int, 3>());
  throw std::invalid_argument("cells have one to three axes");
}

// Runs fill(begin, end, table) on parts of the rows, each with its own copy of `table`, and then
// merge(entry, table, other) on all entries, in order.
template <class Fill, class Merge>
Buffer<double> tabulate(Index n, Buffer<double> table, Context& context, Fill fill, Merge merge) {
  const Index size = static_cast<Index>(table.size());
  const Index parts = n < 50000 || size > n / 2 ? 1 : n < 2000000 || size > n / 32 ? 2 : 16;
  std::vector<Buffer<double>> others(parts - 1, table);
  context.for_each(parts, n, [&](Index part) {
    fill(n * part / parts, n * (part + 1) / parts, part ? others[part - 1].data() : table.data());
  });
  for (const auto& other : others)
    for (Index k = 0; k < size; ++k) table[k] = merge(k, table[k], other[k]);
  return table;
}

double add(Index, double a, double b) { return a + b; }

template <int kAxes>
void find_parts(const double* x, View<Row> codes, Split split, Index begin, Index end,
                Row* __restrict out) {
  const auto part_of = [=](Index i, Index cell) {
    Row part = 0;
    for (Index a = 0, k = cell * kAxes; a < kAxes; ++a, ++k) {
      const double at = (x[i * kAxes + a] - split.origin[k]) * split.scale[k];
      const double last = split.pieces[k] - 1, above = at > 0 ? at : 0;
      part = part * split.pieces[k] + static_cast<Row>(above < last ? above : last);
    }
    return split.first[cell] + part;
  };
  if (codes.empty()) {
    if (kAxes == 1) {  // No edge has to be met exactly, so rounding may decide.
      const Index count = (end - begin) / 4 * 4;
      BACKFIT_KERNELS(column_kernels)
          .whole_parts(x + begin, count, *split.origin, *split.scale, 0, *split.pieces - 1,
                       out + begin);
      begin += count;
    }
    for (Index i = begin; i < end; ++i) out[i] = part_of(i, 0);
  } else {
    for (Index i = begin; i < end; ++i) out[i] = codes[i] < 0 ? -1 : part_of(i, codes[i]);
  }
}

template <int kAxes>
double horner(const double* c, const double* t) {
  if constexpr (kAxes == 0) {
    return *c;
  } else {
    constexpr int step = 1 << (2 * kAxes - 2);
    const auto part = [&](int power) { return horner<kAxes - 1>(c + power * step, t + 1); };
    return (part(0) + *t * part(1)) + *t * *t * (part(2) + *t * part(3));
  }
}

template <int kAxes>
void add_powers(double v, const double* t, double* sums) {
  if constexpr (kAxes == 0) {
    *sums += v;
  } else {
    for (int power = 0; power < 4; ++power, v *= *t)
      add_powers<kAxes - 1>(v, t + 1, sums + (power << (2 * kAxes - 2)));
  }
}

template <int kAxes>
std::array<double, kAxes> place(const double* x, Patches patches, Index cell) {
  std::array<double, kAxes> t;
  for (int a = 0; a < kAxes; ++a)
    t[a] = (x[a] - patches.centre[cell * kAxes + a]) * patches.scale[cell * kAxes + a];
  return t;
}

}  // namespace

Buffer<Row> descend(Points x, View<Row> codes, Split split, Context& context) {
  Buffer<Row> parts(x.size);
  with_dims(x.dims, [&](auto d) {
    context.for_chunks(x.size, [&](Index begin, Index end) {
      find_parts<decltype(d)::value>(x.data, codes, split, begin, end, parts.data());
    });
  });
  return parts;
}

Buffer<double> split_cells(Points x, View<Row> codes, Split split, Index count, Values masses,
                           Row* parts, Context& context) {
  const Index width = 1 + 2 * x.dims;
  Buffer<double> table(count * width, -HUGE_VAL);
  for (Index c = 0; c < count; ++c) {
    table[c * width] = 0;
    std::fill_n(&table[c * width + 1], x.dims, HUGE_VAL);
  }
  with_dims(x.dims, [&](auto axes) {
    constexpr int d = decltype(axes)::value;
    const auto fill = [=](Index begin, Index end, double* __restrict boxes) {
      for (Index first = begin; first < end; first += kBatch) {
        const Index last = std::min(first + kBatch, end);
        find_parts<d>(x.data, codes, split, first, last, parts);
        for (Index i = first; i < last; ++i) {
          if (parts[i] < 0) continue;
          double *box = boxes + Index{parts[i]} * (1 + 2 * d), *low = box + 1, *high = low + d;
          *box += masses.empty() ? 1 : masses[i];
          for (int a = 0; a < d; ++a) {
            const double at = x.data[i * d + a];
            low[a] = at < low[a] ? at : low[a], high[a] = at > high[a] ? at : high[a];
          }
        }
      }
    };
    table = tabulate(x.size, std::move(table), context, fill, [=](Index k, double a, double b) {
      return k % width == 0 ? a + b : k % width <= d ? std::min(a, b) : std::max(a, b);
    });
  });
  return table;
}

Buffer<double> cell_sums(Points x, View<Row> codes, Index cells, Values w, Values v,
                         const double* origins, Context& context) {
  Buffer<double> table;
  const auto run = [&](auto d) {
    const auto add_rows = [=](Index begin, Index end, double* __restrict sums, auto term_of) {
      for (Index i = begin; i < end; ++i) {
        const Index cell = codes[i];
        if (cell < 0) continue;
        const double term = term_of(i);
        double* sum = sums + cell * (1 + d);
        *sum += term;
        for (int a = 0; a < d; ++a)
          sum[1 + a] += term * (x.data[i * d + a] - origins[cell * d + a]);
      }
    };
    const auto fill = [=](Index begin, Index end, double* sums) {
      const double *first = w.empty() ? v.data() : w.data(), *second = v.data();
      if (w.empty() && v.empty()) return add_rows(begin, end, sums, [](Index) { return 1.0; });
      if (w.empty() || v.empty())
        return add_rows(begin, end, sums, [=](Index i) { return first[i]; });
      add_rows(begin, end, sums, [=](Index i) { return first[i] * second[i]; });
    };
    table = tabulate(x.size, Buffer<double>(cells * (1 + d), 0.0), context, fill, add);
  };
  origins ? with_dims(x.dims, run) : run(std::integral_constant<int, 0>());
  return table;
}

void patch_values(Points x, View<Row> codes, Patches patches, const double* coefficients,
                  double* out, Context& context) {
  with_dims(x.dims, [&](auto axes) {
    constexpr int d = decltype(axes)::value;
    context.for_chunks(x.size, [=](Index begin, Index end) {
      for (Index i = begin; i < end; ++i) {
        const Index cell = codes[i];
        out[i] = cell < 0 ? 0
                          : horner<d>(coefficients + (cell << (2 * d)),
                                      place<d>(x.data + i * d, patches, cell).data());
      }
    });
  });
}

Buffer<double> patch_sums(Points x, View<Row> codes, Patches patches, Values v, Context& context) {
  Buffer<double> table;
  with_dims(x.dims, [&](auto axes) {
    constexpr int d = decltype(axes)::value;
    const auto fill = [=](Index begin, Index end, double* sums) {
      for (Index i = begin; i < end; ++i)
        if (const Index cell = codes[i]; cell >= 0)
          add_powers<d>(v[i], place<d>(x.data + i * d, patches, cell).data(),
                        sums + (cell << (2 * d)));
    };
    table = tabulate(x.size, Buffer<double>(patches.cells << (2 * d), 0.0), context, fill, add);
  });
  return table;
}

}  // namespace backfit
