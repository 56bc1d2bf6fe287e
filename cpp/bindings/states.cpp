// Matrix product states and DMRG.
#include <memory>

#include "bindings/convert.hpp"
#include "dmrg/dmrg.hpp"

namespace tanspec::bindings {
namespace {

template <class Scalar>
Mps<Scalar> make_mps(const std::vector<Table>& sites, const std::vector<Table>& bonds,
                     const std::vector<Array<Scalar>>& tensors) {
  auto mps = to_mps(sites, bonds, tensors);
  require(mps.bond(0).multiplets() == 1 && mps.bond(mps.length()).multiplets() == 1,
          "the outer bonds of a state must hold one multiplet");
  return mps;
}

template <class Scalar>
void bind_mps(py::module_& module) {
  using State = Mps<Scalar>;
  py::class_<State>(module, "Mps")
      .def(py::init(&make_mps<Scalar>))
      .def_static("random",
                  [](const Mpo& hamiltonian, const SectorLabels& target, std::uint64_t seed,
                     const SectorLabels& shift) {
                    Random random(seed);
                    return Reach(hamiltonian.sites, {}, to_sector(target.data()))
                        .random_state<Scalar>(random, to_sector(shift.data()));
                  })
      .def("bonds",
           [](const State& state) {
             std::vector<Table> bonds;
             for (int bond = 0; bond <= state.length(); ++bond)
               bonds.push_back(from_space(state.bond(bond)));
             return bonds;
           })
      .def("tensors",
           [](const State& state) {
             std::vector<Array<Scalar>> tensors;
             tensors.reserve(state.length());
             for (int site = 0; site < state.length(); ++site)
               tensors.push_back(from_vector(state.tensor(site).data));
             return tensors;
           })
      .def("canonical", &State::canonical, py::call_guard<py::gil_scoped_release>());

  py::class_<Bases<Scalar>, std::shared_ptr<Bases<Scalar>>>(module, "Bases")
      .def(py::init([](const State& left, const State& right) {
        auto bases = std::make_shared<Bases<Scalar>>(Bases<Scalar>{left, right});
        validate(*bases, left.sites());
        return bases;
      }))
      .def_readonly("left", &Bases<Scalar>::left)
      .def_readonly("right", &Bases<Scalar>::right)
      .def("entanglement_entropy", &entanglement_entropy<Scalar>,
           py::call_guard<py::gil_scoped_release>());
}

template <class Scalar>
void bind_dmrg(py::module_& module) {
  using Solver = Dmrg<Scalar>;
  py::class_<Solver>(module, "Dmrg")
      .def(py::init([](const Mpo& hamiltonian, const Mps<Scalar>& start, bool mirrored,
                       const std::vector<Mps<Scalar>>& avoid, double penalty,
                       const std::string& scratch) {
        auto sites = start.sites();
        require_basis(start, sites);
        if (mirrored) std::ranges::reverse(sites);
        require_hamiltonian(hamiltonian, sites, is_complex<Scalar>);
        require(start.bond(mirrored ? start.length() : 0) == Space(Sector{}),
                "a state must start from the vacuum");
        return interruptibly([&](const Poll& poll) {
          return std::make_unique<Solver>(hamiltonian, SweptState<Scalar>{start, mirrored}, avoid,
                                          penalty, scratch, poll);
        });
      }))
      .def("sweep",
           [](Solver& solver, const SweepSettings& settings) {
             return interruptibly([&](const Poll& poll) { return solver.sweep(settings, poll); });
           })
      .def("cool",
           [](Solver& solver, double time, const SweepSettings& settings) {
             require(std::isfinite(time) && time >= 0,
                     "a step of cooling must be finite, and not negative");
             return interruptibly(
                 [&](const Poll& poll) { return solver.cool(time, settings, poll); });
           })
      .def("filled_bases",
           [](Solver& solver, int bond_dim, std::uint64_t seed) {
             return interruptibly([&](const Poll& poll) {
               return std::make_shared<Bases<Scalar>>(solver.filled_bases(bond_dim, seed, poll));
             });
           })
      .def("state", [](const Solver& solver) {
        return std::pair(solver.state().basis, solver.state().mirrored);
      });
}

}  // namespace

template <class Scalar>
void bind_states(py::module_& module) {
  bind_mps<Scalar>(module);
  bind_dmrg<Scalar>(module);
}

template void bind_states<double>(py::module_&);
template void bind_states<Complex>(py::module_&);

}  // namespace tanspec::bindings
