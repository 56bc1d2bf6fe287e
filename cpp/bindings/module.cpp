// The extension tanspec._core. Classes that hold numbers come twice: in `real` and in `complex_`.
#include <system_error>

#include "bindings/convert.hpp"
#include "dmrg/dmrg.hpp"
#include "linalg/kernels.hpp"
#include "linalg/product_rate.hpp"
#include "symmetry/recoupling.hpp"
#include "uniform/cell.hpp"

namespace tanspec::bindings {
namespace {

template <class Operator>
Operator make_mpo(const std::vector<Table>& sites, const std::vector<Table>& channels,
                  const std::vector<int>& start, const std::vector<int>& done,
                  const std::vector<Table>& indices, const std::vector<Array<Complex>>& values) {
  require(start.size() == channels.size() && done.size() == channels.size() &&
              values.size() == indices.size(),
          "the lists of an MPO differ in length");
  Mpo mpo;
  for (const Table& site : sites) mpo.sites.push_back(to_sectors(site));
  for (int bond = 0; bond < count(channels); ++bond) {
    mpo.bonds.push_back({to_sectors(channels[bond]), start[bond], done[bond]});
  }
  for (int site = 0; site < count(indices); ++site) {
    require_columns(indices[site], 5);
    require(values[site].size() == indices[site].shape(0), "an MPO entry lacks its value");
    auto& entries = mpo.entries.emplace_back();
    for (Index row = 0; row < values[site].size(); ++row) {
      const std::int64_t* index = indices[site].data(row);
      entries.push_back({label(index[0]), label(index[1]), label(index[2]), label(index[3]),
                         label(index[4]), values[site].data()[row]});
    }
  }
  if constexpr (std::is_same_v<Operator, Mpo>) mpo.validate();
  return Operator(mpo);
}

SweepSettings make_settings(int bond_dim, int expansion, double cutoff, double mixing, double noise,
                            int products, double tolerance, double reduction, std::uint64_t seed) {
  require(bond_dim > 0 && expansion >= 0 && products > 0 && cutoff >= 0 && cutoff < 1e-3,
          "a sweep setting is out of range");
  return {bond_dim, expansion, cutoff, mixing, noise, {products, tolerance, reduction}, seed};
}

template <class Scalar>
void bind_number_type(py::module_ module) {
  bind_states<Scalar>(module);
  bind_tangent_space<Scalar>(module);
  bind_uniform_states<Scalar>(module);
}

void bind_core(py::module_& module) {
  using py::arg;
  py::register_local_exception_translator([](std::exception_ptr failure) {
    try {
      if (failure) std::rethrow_exception(std::move(failure));
    } catch (const std::system_error& error) {
      py::set_error(PyExc_OSError, py::make_tuple(error.code().value(), error.what()));
    }
  });
  module.def("recoupling", [](int a, int b, int c, int total, int ab, int bc) {
    for (const int spin : {a, b, c, total, ab, bc}) require(label(spin) >= 0, "a spin is negative");
    return recoupling(a, b, c, total, ab, bc);
  });
  module.def("kernels", [] { return chosen_kernels<double>().name; });
  module.def("product_rate", [](int rows, bool is_complex) {
    require(rows > 0 && rows <= 1024, "the rows of a probe must lie between 1 and 1024");
    return is_complex ? product_rate<Complex>(rows) : product_rate<double>(rows);
  });
  module.def("thread_count", &thread_count);
  module.def("set_thread_count", [](int threads) {
    require(threads > 0 && threads <= 4096, "the number of threads must lie between 1 and 4096");
    set_thread_count(threads);
  });

  py::class_<Mpo>(module, "Mpo")
      .def(py::init(&make_mpo<Mpo>), arg("sites"), arg("channels"), arg("start"), arg("done"),
           arg("indices"), arg("values"));
  py::class_<CellMpo>(module, "CellMpo")
      .def(py::init(&make_mpo<CellMpo>))
      .def_property_readonly("reach", &CellMpo::reach);

  py::class_<SweepSettings>(module, "SweepSettings")
      .def(py::init(&make_settings), py::kw_only(), arg("bond_dim"), arg("expansion"),
           arg("cutoff"), arg("mixing"), arg("noise"), arg("products"), arg("tolerance"),
           arg("reduction"), arg("seed"));

  py::class_<SweepReport>(module, "SweepReport")
      .def_readonly("energy", &SweepReport::energy)
      .def_readonly("drop", &SweepReport::drop)
      .def_readonly("discarded_weight", &SweepReport::discarded_weight)
      .def_readonly("residual", &SweepReport::residual)
      .def_readonly("overlap", &SweepReport::overlap)
      .def_readonly("rank", &SweepReport::rank)
      .def_readonly("products", &SweepReport::products)
      .def_readonly("growth", &SweepReport::growth);

  py::class_<Work>(module, "Work")
      .def_readonly("flops", &Work::flops)
      .def_readonly("cost", &Work::cost)
      .def_readonly("critical_path", &Work::critical_path);

  bind_number_type<double>(module.def_submodule("real"));
  bind_number_type<Complex>(module.def_submodule("complex_"));
  bind_momentum_space(module);
}

}  // namespace
}  // namespace tanspec::bindings

PYBIND11_MODULE(_core, module) {
  tanspec::bindings::bind_core(module);
}
