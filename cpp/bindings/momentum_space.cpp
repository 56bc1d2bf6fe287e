// The tangent space of a uniform state at one momentum. It is always complex.
#include <memory>
#include <tuple>

#include "bindings/convert.hpp"
#include "dmrg/local_solver.hpp"
#include "uniform/momentum_bases.hpp"
#include "uniform/momentum_hamiltonian.hpp"
#include "uniform/momentum_source.hpp"

namespace tanspec::bindings {
namespace {

using SharedSpace = std::shared_ptr<MomentumSpace>;
using Numbers = Array<Complex>;

WindowOperator on_window(const UniformBases<Complex>& bases, const Mpo& op, bool has_string) {
  const auto sites = bases.sides[kPlain].sites();
  bool fits = op.length() % count(sites) == 0 && op.bonds.back().done != kAbsent;
  for (int site = 0; fits && site < op.length(); ++site)
    fits = op.sites[site] == sites[site % count(sites)];
  require(fits, "an operator must cover whole cells of the state");
  return {op, has_string};
}

void bind_momentum_hamiltonian(py::module_& module) {
  using Map = MomentumHamiltonian;
  const auto require_site = [](const Map& map, int site) {
    require(0 <= site && site < map.space().length(), "a site is out of range");
  };
  py::class_<Map>(module, "MomentumHamiltonian")
      .def(
          "apply",
          [](Map& map, const Numbers& in, Numbers& out) {
            require(in.size() == map.size() && out.size() == map.size(),
                    "a vector has the wrong length");
            Complex* const result = out.mutable_data();
            const py::gil_scoped_release release;
            map.apply(in.data(), result);
          },
          py::arg("vector"), py::arg("out").noconvert())
      .def("lowest",
           [](Map& map, const Numbers& start, int products, double tolerance) {
             require(
                 start.size() == map.size() && map.size() > 0 && products > 0 && products < 1000,
                 "a vector has the wrong length");
             Vector<Complex> vector = Eigen::Map<const Vector<Complex>>(start.data(), start.size());
             const double energy = interruptibly([&](const Poll& poll) {
               const auto apply = [&](const Complex* in, Complex* out) {
                 poll();
                 map.apply(in, out);
               };
               return lower<Complex>(apply, vector, {products, tolerance}).energy;
             });
             return std::pair(energy, from_vector(vector));
           })
      .def("leak",
           [require_site](const Map& map, int site) {
             require_site(map, site);
             return from_vector(map.leak(site).data);
           })
      .def("leak_energies",
           [require_site](const Map& map, int site, int steps) {
             require_site(map, site);
             auto [diagonals, couplings] = interruptibly(
                 [&](const Poll& poll) { return map.leak_energies(site, steps, poll); });
             return std::pair(std::move(diagonals), std::move(couplings));
           })
      .def_property_readonly("transfer_products", &Map::transfer_products);

  py::class_<Transfer<Complex>>(module, "Transfer")
      .def_property_readonly("size",
                             [](const Transfer<Complex>& map) { return map.layout().size(); })
      .def("apply", [](Transfer<Complex>& map, const Numbers& in) {
        return from_vector(map(to_tensor(map.layout(), in)).data);
      });
}

UniformBases<Complex> adapt_uniform_bases(
    const SharedSpace& space, const UniformBases<Complex>& plain,
    const std::vector<std::tuple<SectorLabels, Numbers, Numbers>>& vectors, int limit, double floor,
    double redundancy) {
  bool contains = plain.sides[kPlain].sites() == space->basis(kPlain).sites();
  for (int index = 0; contains && index < 2 * plain.length(); ++index) {
    const Space& own = plain.sides[index % 2].bond(index / 2);
    for (int row = 0; row < own.size(); ++row) {
      contains = contains &&
                 own.dim(row) <= space->basis(index % 2).bond(index / 2).dim_of(own.sector(row));
    }
  }
  require(contains, "the states to adapt to belong to another chain");
  std::vector<Excitations> excitations;
  for (const auto& [labels, states, probes] : vectors) {
    const auto& added = excitations.emplace_back(
        Excitations{to_sector(labels.data()), to_vectors(states), to_vectors(probes)});
    const Index size = space->layout(added.total).size();
    require(added.states.length == size && added.probes.length == size,
            "a vector has the wrong length");
  }
  const py::gil_scoped_release release;
  return adapt(space, plain, excitations, {limit, floor, redundancy});
}

}  // namespace

void bind_momentum_space(py::module_& module) {
  bind_momentum_hamiltonian(module);
  module.def("widened", [](UniformBases<Complex> bases, const Mpo& op, bool has_string, int limit) {
    const auto window = on_window(bases, op, has_string);
    interruptibly([&](const Poll& poll) { widen_for(bases, window, label(limit), poll); });
    return bases;
  });
  py::class_<MomentumSpace, SharedSpace>(module, "MomentumSpace")
      .def(py::init([](const CellMpo& hamiltonian, const UniformBases<Complex>& bases, double phase,
                       const std::optional<Numbers>& odd) {
             const Layout& own = bases.centres.front().layout;
             const Tensor order =
                 odd ? to_tensor(Layout(own.rows(), own.cols(), {.parity = 1}), *odd) : Tensor();
             const py::gil_scoped_release release;
             return std::make_shared<MomentumSpace>(hamiltonian, bases, phase, order);
           }),
           py::arg("hamiltonian"), py::arg("bases"), py::arg("phase"),
           py::arg("order") = py::none())
      .def_property_readonly("energy", &MomentumSpace::energy)
      .def("dimension",
           [](const MomentumSpace& space, const SectorLabels& total) {
             return space.layout(to_sector(total.data())).size();
           })
      .def("project_source",
           [](const MomentumSpace& space, const Mpo& op, bool has_string, double tolerance) {
             const auto window = on_window(space.bases(), op, has_string);
             const auto source = interruptibly(
                 [&](const Poll& poll) { return project_source(space, window, tolerance, poll); });
             return std::pair(from_vector(source.vector), source.elastic);
           })
      .def("correlations",
           [](const MomentumSpace& space, const Mpo& bra, const Mpo& ket, bool has_string,
              int cells) {
             require(bra.sector() == ket.sector(), "the operators differ in their sectors");
             const auto first = on_window(space.bases(), bra, has_string);
             const auto second = on_window(space.bases(), ket, has_string);
             return interruptibly([&](const Poll& poll) {
               return correlations(space, first, second, label(cells), poll);
             });
           })
      .def("transfer",
           [](const MomentumSpace& space, const SectorLabels& total) {
             return space.transfer(kPlain, to_sector(total.data()));
           })
      .def("hamiltonian",
           [](const SharedSpace& space, const SectorLabels& labels, int leaks, double tolerance) {
             constexpr std::array kKinds{std::array{Leaks::none, Leaks::none},
                                         std::array{Leaks::sampled, Leaks::further},
                                         std::array{Leaks::whole, Leaks::whole}};
             const Sector total = to_sector(labels.data());
             const py::gil_scoped_release release;
             return std::make_unique<MomentumHamiltonian>(space, total, kKinds.at(leaks),
                                                          tolerance);
           })
      .def("adapt", &adapt_uniform_bases);
}

}  // namespace tanspec::bindings
