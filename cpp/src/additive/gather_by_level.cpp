#include <numeric>

#include "additive/design_rows.hpp"
#include "additive/gather.hpp"

namespace backfit {
namespace {

constexpr Index kMostDenseLevels = 32;  // One level of the group meets few of a larger factor's.
constexpr Index kBatch = 512;

void add_dense(const Gathering& pass, const Block& block, View<Row> level, Index pitch, double* out,
               Context& context) {
  Design design(pass.rows);
  design.add(block);
  DesignRows rows(design, kBatch);
  const std::vector<double> ones(kBatch, 1.0);
  rows.for_batches(0, pass.rows, [&](Index first, Index count) {
    if (first % Context::kChunk == 0) context.poll();
    const double* w = pass.w.empty() ? ones.data() : pass.w.data() + first;
    const Row* own = level.data() + first;
    for (const auto& s : rows.singles)
      for (Index i = 0; i < count; ++i)
        out[own[i] * pitch + (s.offset ? s.offset[i] : 0)] += w[i] * s.values[i];
    for (const auto& b : rows.bands)
      design_kernels().add_strip(b.strip, w, own, pitch, 1, count, out);
  });
}

// A counting sort brings the rows of each level together.
void add_sparse(const Gathering& pass, const std::vector<Index>& blocks, View<Row> level,
                GroupSums& sums) {
  std::vector<Row> ends(sums.levels() + 1, 0);
  Buffer<Row> order(blocks.empty() ? 0 : pass.rows);
  if (!blocks.empty()) {
    for (Row l : level) ++ends[l + 1];
    std::partial_sum(ends.begin(), ends.end(), ends.begin());
    for (Row i = 0; i < pass.rows; ++i) order[ends[level[i]]++] = i;
  }
  SparseWriter writer(sums);
  for (Index l = 0, k = 0; l < sums.levels(); ++l, writer.end_level()) {
    for (; k < ends[l]; ++k) {
      const Row i = order[k];
      for (Index j : blocks) {
        const Block& block = pass.blocks[j];
        if (block.level[i] < 0) continue;
        writer.add(static_cast<Row>(pass.first_column[j]) + block.level[i],
                   (pass.w.empty() ? 1 : pass.w[i]) * (block.by.empty() ? 1 : block.by[i]));
      }
    }
  }
}

}  // namespace

GroupSums gather_by_level(const Gathering& pass, const Block& group, Context& context) {
  GroupSums sums;
  sums.core_size = pass.first_column.back();
  sums.mass.setZero(group.levels);
  std::vector<Index> sparse;
  std::vector<std::pair<Index, Index>> dense;  // each block, and its first row of the dense part
  for (Index j = 0; j < pass.count(); ++j) {
    const Block& block = pass.blocks[j];
    if (block.is_indicator() && block.levels > kMostDenseLevels) {
      sparse.push_back(j);
      continue;
    }
    dense.emplace_back(j, static_cast<Index>(sums.dense_columns.size()));
    for (Index c = pass.first_column[j]; c < pass.first_column[j + 1]; ++c)
      sums.dense_columns.push_back(static_cast<Row>(c));
  }
  // The first touch of so much memory can cost more than the sums, so all threads share it.
  sums.dense = uninitialized_matrix(static_cast<Index>(sums.dense_columns.size()), group.levels);
  context.for_chunks(group.levels, [&](Index begin, Index end) {
    sums.dense.middleCols(begin, end - begin).setZero();
  });
  const Index count = static_cast<Index>(dense.size());
  context.for_each(count + 1, count * pass.rows, [&](Index task) {
    if (task > 0) {
      const auto [j, row] = dense[count - task];
      return add_dense(pass, pass.blocks[j], group.level, sums.dense.rows(),
                       sums.dense.data() + row, context);
    }
    for (Index i = 0; i < pass.rows; ++i)
      sums.mass[group.level[i]] += pass.w.empty() ? 1 : pass.w[i];
    add_sparse(pass, sparse, group.level, sums);
  });
  if (pass.w.empty()) sums.pool(context);
  return sums;
}

}  // namespace backfit
