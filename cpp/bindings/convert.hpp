// Checked conversions between NumPy arrays and the core's types.
#pragma once

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <chrono>
#include <stdexcept>
#include <string>
#include <vector>

#include "linalg/parallel.hpp"
#include "linalg/tall.hpp"
#include "network/mpo.hpp"
#include "network/mps.hpp"

namespace tanspec::bindings {

namespace py = pybind11;

template <class Element>
using Array = py::array_t<Element, py::array::c_style>;
using Table = Array<std::int64_t>;
using SectorLabels = std::array<std::int64_t, 5>;

// Far above anything that fits in memory, and far below where an int overflows.
inline constexpr std::int64_t kLargestLabel = 1U << 20U;

inline void require(bool condition, const std::string& message) {
  if (!condition) throw std::invalid_argument(message);
}

inline int label(std::int64_t value) {
  require(-kLargestLabel <= value && value <= kLargestLabel,
          "a quantum number or size is out of range");
  return static_cast<int>(value);
}

inline Sector to_sector(const std::int64_t* labels) {
  const Sector sector{label(labels[0]), label(labels[1]), label(labels[2]), label(labels[3]),
                      label(labels[4])};
  require((sector.parity == 0 || sector.parity == 1) && sector.twice_spin >= 0,
          "a sector has a negative spin, or a parity other than 0 and 1");
  return sector;
}

inline void require_columns(const Table& table, int columns) {
  require(table.ndim() == 2 && table.shape(1) == columns,
          "a table needs " + std::to_string(columns) + " columns");
}

inline std::vector<Sector> to_sectors(const Table& table) {
  require_columns(table, 5);
  std::vector<Sector> sectors;
  sectors.reserve(table.shape(0));
  for (Index row = 0; row < table.shape(0); ++row) sectors.push_back(to_sector(table.data(row)));
  return sectors;
}

// Rows are (five labels, multiplets), in ascending order.
inline Space to_space(const Table& table) {
  require_columns(table, 6);
  std::map<Sector, int> dims;
  std::int64_t total = 0;
  for (Index row = 0; row < table.shape(0); ++row) {
    const Sector sector = to_sector(table.data(row));
    require(dims.empty() || dims.rbegin()->first < sector, "a bond's sectors are out of order");
    require(table.at(row, 5) > 0, "a bond has a sector without states");
    dims[sector] = label(table.at(row, 5));
    total = label(total + table.at(row, 5));
  }
  return Space(dims);
}

inline Table from_space(const Space& space) {
  Table table({Index{space.size()}, Index{6}});
  for (int row = 0; row < space.size(); ++row) {
    const auto& [parity, fermions, twice_sz, bosons, twice_spin] = space.sector(row);
    const std::array entries{parity, fermions, twice_sz, bosons, twice_spin, space.dim(row)};
    std::ranges::copy(entries, table.mutable_data(row));
  }
  return table;
}

template <class Scalar>
Array<Scalar> from_vector(const Vector<Scalar>& vector) {
  return Array<Scalar>(vector.size(), vector.data());
}

template <class Scalar>
BlockTensor<Scalar> to_tensor(Layout layout, const Array<Scalar>& data) {
  require(layout.size() == data.size(), "a tensor's size does not fit its bonds");
  BlockTensor<Scalar> tensor(std::move(layout));
  std::copy_n(data.data(), data.size(), tensor.data.data());
  require(tensor.data.allFinite(), "a tensor holds a NaN or an infinity");
  return tensor;
}

template <class Scalar>
Mps<Scalar> to_mps(const std::vector<Table>& sites, const std::vector<Table>& bonds,
                   const std::vector<Array<Scalar>>& tensors) {
  require(!sites.empty() && tensors.size() == sites.size() && bonds.size() == sites.size() + 1,
          "a state needs one tensor a site, and one bond more");
  Mps<Scalar> mps(to_space(bonds.front()));
  for (int site = 0; site < count(sites); ++site) {
    const Site local = to_sectors(sites[site]);
    require(mps.bond(site).multiplets() * count(local) <= 64 * kLargestLabel,
            "a bond is too large");
    Layout layout(Fusion(mps.bond(site), local).fused(), to_space(bonds[site + 1]).dual(), {});
    require(count(layout.blocks()) == layout.cols().size(),
            "a bond has a sector that the bond before it cannot reach");
    mps.push(local, to_tensor(std::move(layout), tensors[site]));
  }
  return mps;
}

template <class Scalar>
Vectors<const Scalar> to_vectors(const Array<Scalar>& rows) {
  require(rows.ndim() == 2, "vectors must come as the rows of a matrix");
  return {rows.data(), rows.shape(1), label(rows.shape(0))};
}

template <class Scalar>
Vectors<Scalar> to_output(Array<Scalar>& rows, Index length, int count) {
  require(rows.ndim() == 2 && rows.shape(0) == count && rows.shape(1) == length,
          "the output has the wrong shape");
  return {rows.mutable_data(), length, count};
}

inline void require_fit(const Mpo& mpo, const std::vector<Site>& sites, bool is_complex_state) {
  require(mpo.sites == sites, "the operator has other sites than the state");
  require(is_complex_state || mpo.is_real(), "a complex operator needs a complex state");
}

inline void require_hamiltonian(const Mpo& mpo, const std::vector<Site>& sites,
                                bool is_complex_state) {
  require_fit(mpo, sites, is_complex_state);
  for (int site = 0; site < mpo.length(); ++site) {
    require(mpo.bonds[site].start != kAbsent && mpo.bonds[site + 1].done != kAbsent,
            "a Hamiltonian needs both identity channels");
  }
}

// Runs work(poll) without the interpreter lock. Polling lets signal handlers run, and raise.
template <class Work>
auto interruptibly(Work work) {
  using Clock = std::chrono::steady_clock;
  const py::gil_scoped_release release;
  auto last = Clock::now();
  const Poll poll = [&last] {
    if (Clock::now() - last < std::chrono::milliseconds(50)) return;
    const py::gil_scoped_acquire acquire;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
    last = Clock::now();
  };
  return work(poll);
}

template <class Scalar>
void bind_states(py::module_& module);
template <class Scalar>
void bind_tangent_space(py::module_& module);
template <class Scalar>
void bind_uniform_states(py::module_& module);
void bind_momentum_space(py::module_& module);

}  // namespace tanspec::bindings
