#include "backfit/numeric/cells.hpp"

#include "common.hpp"

namespace backfit::bindings {
namespace {

View<Row> codes_of(const Rows& codes, Index n, Index cells) {
  const View<Row> found = view(codes, "codes", n);
  Row is_beyond = 0;  // In this form the loop vectorizes.
  for (Row code : found) is_beyond |= code >= static_cast<Row>(cells);
  require(!is_beyond, "codes are out of range");
  return found;
}

// Checks a split, and numbers its parts.
struct CheckedSplit {
  CheckedSplit(Points x, const std::optional<Rows>& given, const Reals& origin, const Reals& scale,
               const Rows& pieces) {
    const Index cells = points_of(origin, "origin", x.dims).size;
    require(cells > 0 && scale.size() == origin.size() && pieces.size() == origin.size(),
            "the split must have one entry for each cell and axis");
    for (Index c = 0; c < cells; ++c) {
      double parts = 1;
      for (int a = 0; a < x.dims; ++a) parts *= std::max(pieces.data()[c * x.dims + a], 0);
      require(parts >= 1 && parts + static_cast<double>(count) < 2e9, "pieces are out of range");
      first.push_back(static_cast<Row>(std::exchange(count, count + static_cast<Index>(parts))));
    }
    split = {origin.data(), scale.data(), pieces.data(), first.data()};
    if (given) codes = codes_of(*given, x.size, cells);
  }
  std::vector<Row> first;
  Index count = 0;
  Split split;
  View<Row> codes;
};

py::array descend_rows(const Reals& x, const std::optional<Rows>& codes, const Reals& origin,
                       const Reals& scale, const Rows& pieces, int threads) {
  const Points points = points_of(x, "x");
  const CheckedSplit s(points, codes, origin, scale, pieces);
  return to_array(
      compute(threads, [&](Context& c) { return descend(points, s.codes, s.split, c); }));
}

py::tuple split_rows(const Reals& x, const std::optional<Rows>& codes, const Reals& origin,
                     const Reals& scale, const Rows& pieces, const std::optional<Reals>& masses,
                     int threads) {
  const Points points = points_of(x, "x");
  const CheckedSplit s(points, codes, origin, scale, pieces);
  const Values counts = view(masses, "masses", points.size);
  Buffer<Row> parts(points.size);
  Buffer<double> table = compute(threads, [&](Context& c) {
    return split_cells(points, s.codes, s.split, s.count, counts, parts.data(), c);
  });
  return py::make_tuple(to_array(std::move(parts)),
                        to_matrix(std::move(table), s.count, 1 + 2 * points.dims));
}

py::array sums(const Reals& x, const Rows& codes, Index cells, const std::optional<Reals>& w,
               const std::optional<Reals>& v, const std::optional<Reals>& origins, int threads) {
  const Points points = points_of(x, "x");
  const View<Row> given = codes_of(codes, points.size, cells);
  const Values weights = view(w, "w", points.size), values = view(v, "v", points.size);
  require(!origins || origins->size() == cells * points.dims, "origins must match the cells");
  const double* from = origins ? origins->data() : nullptr;
  return to_matrix(compute(threads,
                           [&](Context& c) {
                             return cell_sums(points, given, cells, weights, values, from, c);
                           }),
                   cells, origins ? 1 + points.dims : 1);
}

Patches patches_of(const Reals& centre, const Reals& scale, int dims) {
  const Index cells = points_of(centre, "centre", dims).size;
  require(dims <= 3 && scale.size() == centre.size(), "scale must match centre");
  return {centre.data(), scale.data(), cells};
}

py::array values_of_patches(const Reals& x, const Rows& codes, const Reals& centre,
                            const Reals& scale, const Reals& coefficients, int threads) {
  const Points points = points_of(x, "x");
  const Patches patches = patches_of(centre, scale, points.dims);
  const View<Row> given = codes_of(codes, points.size, patches.cells);
  const Index width = patches.cells << (2 * points.dims), n = points.size;
  const Index count = responses(coefficients, "coefficients", width);
  Buffer<double> out(count * n);
  compute(threads, [&](Context& c) {
    for (Index r = 0; r < count; ++r)
      patch_values(points, given, patches, coefficients.data() + r * width, out.data() + r * n, c);
  });
  return to_matrix(std::move(out), count, n);
}

py::array sums_of_patches(const Reals& x, const Rows& codes, const Reals& centre,
                          const Reals& scale, const Reals& v, int threads) {
  const Points points = points_of(x, "x");
  const Patches patches = patches_of(centre, scale, points.dims);
  const View<Row> given = codes_of(codes, points.size, patches.cells);
  const Values values = view(v, "v", points.size);
  return to_array(
      compute(threads, [&](Context& c) { return patch_sums(points, given, patches, values, c); }));
}

}  // namespace

void bind_cells(py::module_& module) {
  module.def("descend", &descend_rows);
  module.def("split_cells", &split_rows);
  module.def("cell_sums", &sums);
  module.def("patch_values", &values_of_patches);
  module.def("patch_sums", &sums_of_patches);
}

}  // namespace backfit::bindings
