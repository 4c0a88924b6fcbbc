#include "backfit/numeric/cells.hpp"

#include "common.hpp"

namespace backfit::bindings {
namespace {

View<Row> codes_of(const Rows& codes, Index n, Index cells) {
  const View<Row> found = view(codes, "codes", n);
  Row most = -1;
  for (Row code : found) most = std::max(most, code);
  require(most < cells, "codes are out of range");
  return found;
}

py::array descend_rows(const Reals& x, const std::optional<Rows>& codes, const Reals& origin,
                       const Reals& scale, const Rows& pieces, const Rows& first, int threads) {
  const Points points = points_of(x, "x");
  const Index cells = first.size(), size = cells * points.dims;
  require(cells > 0 && origin.size() == size && scale.size() == size && pieces.size() == size,
          "the split must have one entry for each cell and axis");
  const View<Row> given = codes ? codes_of(*codes, points.size, cells) : View<Row>();
  const Split split{origin.data(), scale.data(), pieces.data(), first.data()};
  return to_array(compute(threads, [&](Context& c) { return descend(points, given, split, c); }));
}

py::array boxes(const Reals& x, const Rows& codes, Index cells, const std::optional<Reals>& masses,
                int threads) {
  const Points points = points_of(x, "x");
  const View<Row> given = codes_of(codes, points.size, cells);
  const Values counts = view(masses, "masses", points.size);
  return to_matrix(
      compute(threads, [&](Context& c) { return cell_boxes(points, given, cells, counts, c); }),
      cells, 1 + 2 * points.dims);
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
  module.def("cell_boxes", &boxes);
  module.def("cell_sums", &sums);
  module.def("patch_values", &values_of_patches);
  module.def("patch_sums", &sums_of_patches);
}

}  // namespace backfit::bindings
