#include "backfit/additive/codes.hpp"

#include <cstring>
#include <stdexcept>

#include "additive/design_rows.hpp"

namespace backfit {
namespace {

std::uint64_t bits_of(double value) {
  std::uint64_t bits;
  std::memcpy(&bits, &value, sizeof bits);
  return bits;
}

}  // namespace

CodedRows::CodedRows(View<BinCode> given, const Design& table, View<std::uint8_t> bins)
    : codes(given), count(table.rows()), width(table.columns()), coarse(bins.begin(), bins.end()) {
  BinCode highest = 0;
  for (BinCode code : codes) highest = std::max(highest, code);
  const auto is_bin = [](std::uint8_t bin) { return bin < kCoarseBins; };
  if (highest >= count || table.blocks().size() != 1 || width != table.blocks()[0].columns() ||
      !(is_exact() || (bins.size() == count && std::all_of(bins.begin(), bins.end(), is_bin))))
    throw std::invalid_argument("every code needs a row of one block, and any coarse bin");
  DesignRows rows(table, 512);
  entries = static_cast<Index>(rows.singles.size() + 4 * rows.bands.size());
  columns.reserve(count * entries), values.reserve(count * entries);
  rows.for_batches(0, count, [&](Index, Index size) {
    for (Index i = 0; i < size; ++i) {
      for (const auto& single : rows.singles) {
        columns.push_back(single.offset ? single.offset[i] : 0);
        values.push_back(single.values[i]);
      }
      for (const auto& band : rows.bands) {
        for (Row e = 0; e < 4; ++e) {
          columns.push_back(band.strip.first[i] + e);
          values.push_back(band.strip.values[4 * i + e]);
        }
      }
    }
  });
}

Vector sum_by_code(View<BinCode> codes, Index count, Values w, Values v) {
  Vector out = Vector::Zero(count);
  const auto add = [codes, sums = out.data()](auto value) {
    for (Index i = 0; i < codes.size(); ++i) sums[codes[i]] += value(i);
  };
  if (w.empty()) std::swap(w, v);
  if (w.empty()) {
    add([](Index) { return 1.0; });
  } else if (v.empty()) {
    add([w](Index i) { return w[i]; });
  } else {
    add([w, v](Index i) { return w[i] * v[i]; });
  }
  return out;
}

// A hash table with linear probing, at most a quarter full.
std::optional<Ties> find_ties(const std::vector<Values>& columns, Index most) {
  const Index n = columns.empty() ? 0 : columns[0].size();
  most = std::min({most, n, kMostCodes});
  int shift = 60;
  while ((Index{1} << (64 - shift)) < 4 * most) --shift;
  std::vector<Row> slots(std::size_t{1} << (64 - shift), -1);
  std::vector<std::uint64_t> keys;  // the values of each code
  Ties out{Buffer<BinCode>(n), {}};
  for (Index i = 0; i < n; ++i) {
    std::uint64_t hash = 0;
    for (Values column : columns) {
      hash ^= bits_of(column[i]);
      hash = (hash ^ (hash >> 32)) * 0x9E3779B97F4A7C15u;
    }
    const auto matches = [&](Row code) {
      for (std::size_t c = 0; c < columns.size(); ++c)
        if (keys[code * columns.size() + c] != bits_of(columns[c][i])) return false;
      return true;
    };
    std::size_t slot = hash >> shift;
    while (slots[slot] >= 0 && !matches(slots[slot])) slot = (slot + 1) & (slots.size() - 1);
    if (slots[slot] < 0) {
      if (static_cast<Index>(out.first_rows.size()) >= most) return std::nullopt;
      slots[slot] = static_cast<Row>(out.first_rows.size());
      out.first_rows.push_back(static_cast<Row>(i));
      for (Values column : columns) keys.push_back(bits_of(column[i]));
    }
    out.codes[i] = static_cast<BinCode>(slots[slot]);
  }
  return out;
}

}  // namespace backfit
