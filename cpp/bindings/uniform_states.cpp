// Uniform states and VUMPS.
#include <cmath>
#include <memory>

#include "bindings/convert.hpp"
#include "uniform/vumps.hpp"

namespace tanspec::bindings {
namespace {

constexpr int kRestarts = 8;  // of an evolution

template <class Scalar>
using Chain = std::pair<std::vector<Table>, std::vector<Array<Scalar>>>;  // bonds and tensors

template <class Scalar>
UniformBases<Scalar> make_bases(const std::vector<Table>& sites, const Chain<Scalar>& left,
                                const Chain<Scalar>& right, const Chain<Scalar>& centres) {
  require(centres.first.size() == sites.size() && centres.second.size() == sites.size(),
          "a state needs one bond tensor a site");
  UniformBases<Scalar> bases{
      {to_mps(sites, left.first, left.second),
       to_mps<Scalar>({sites.rbegin(), sites.rend()}, right.first, right.second)},
      {}};
  for (int bond = 0; bond < count(sites); ++bond) {
    const Space own = to_space(centres.first[bond]);
    bases.centres.push_back(to_tensor(Layout(own, own.dual(), {}), centres.second[bond]));
  }
  validate(bases);
  return bases;
}

template <class Scalar>
void bind_uniform_bases(py::module_& module) {
  using State = UniformBases<Scalar>;
  py::class_<State>(module, "UniformBases")
      .def(py::init(&make_bases<Scalar>))
      .def_property_readonly("left", [](const State& state) { return state.sides[0]; })
      .def_property_readonly("right", [](const State& state) { return state.sides[1]; })
      .def("centres",
           [](const State& state) {
             Chain<Scalar> centres;
             for (const auto& centre : state.centres) {
               centres.first.push_back(from_space(centre.layout.rows()));
               centres.second.push_back(from_vector(centre.data));
             }
             return centres;
           })
      .def("entanglement_entropy", [](const State& state) {
        std::vector<double> entropies;
        entropies.reserve(state.centres.size());
        for (const auto& centre : state.centres) entropies.push_back(entropy_of(centre));
        return entropies;
      });
}

template <class Scalar>
void bind_vumps(py::module_& module) {
  using Solver = Vumps<Scalar>;
  const auto unlocked = py::call_guard<py::gil_scoped_release>();
  const auto checked = [](const CellMpo& hamiltonian) {
    require(is_complex<Scalar> || hamiltonian.side(0).is_real(),
            "a complex operator needs a complex state");
    return hamiltonian;
  };
  py::class_<Solver>(module, "Vumps")
      .def(py::init([checked](const CellMpo& hamiltonian, const UniformBases<Scalar>& start) {
        return std::make_unique<Solver>(checked(hamiltonian), start);
      }))
      .def(py::init([checked](const CellMpo& hamiltonian, const std::vector<Table>& tables,
                              std::uint64_t seed) {
        std::vector<Space> bonds(tables.size());
        std::ranges::transform(tables, bonds.begin(), to_space);
        return std::make_unique<Solver>(checked(hamiltonian), bonds, seed);
      }))
      .def(
          "step",
          [](Solver& solver, int products, double reduction) {
            const auto [energy, gradient] = solver.step({products, 0, reduction});
            return std::pair(energy, gradient);
          },
          unlocked)
      .def(
          "cool",
          [](Solver& solver, double time, int products, double tolerance) {
            require(std::isfinite(time) && time > 0,
                    "a step of cooling must be finite and above 0");
            return solver.cool(time, {products, tolerance, 0, kRestarts});
          },
          unlocked)
      .def("expand", &Solver::expand, unlocked)
      .def(
          "truncate",
          [](Solver& solver, int size, double floor) {
            require(size > 0, "a bond needs a multiplet");
            solver.truncate(size, floor);
          },
          unlocked)
      .def("shake", &Solver::shake, unlocked)
      .def(
          "gauged", [](Solver& solver) { return solver.gauged(); }, unlocked)
      .def("moments", &Solver::moments, unlocked)
      .def_property_readonly("multiplets", &Solver::multiplets);
}

}  // namespace

template <class Scalar>
void bind_uniform_states(py::module_& module) {
  bind_uniform_bases<Scalar>(module);
  bind_vumps<Scalar>(module);
}

template void bind_uniform_states<double>(py::module_&);
template void bind_uniform_states<Complex>(py::module_&);

}  // namespace tanspec::bindings
