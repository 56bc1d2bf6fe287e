#include <filesystem>
#include <numbers>

#include "chains.hpp"
#include "check.hpp"
#include "dmrg/local_products.hpp"
#include "tangent/adapted_bases.hpp"
#include "tangent/projected_hamiltonian.hpp"

namespace tanspec::testing {
namespace {

using chains::kSpinOne;

template <class Map, class Scalar>
Vector<Scalar> applied(Map& map, const Vector<Scalar>& vector) {
  Vector<Scalar> result(map.output_size());
  map.apply(vector.data(), result.data(), {});
  return result;
}

void dimer_has_one_triplet() {
  const auto space = chains::solve<double>(chains::heisenberg(2), {}, 4, 3);
  check_near(space->energy(), -0.75, 1e-14);
  const auto source = project_source(*space, chains::first_spin(2), {}).vector;
  check_near(source.squaredNorm(), 0.25, 1e-14);
  ProjectedHamiltonian<double> hamiltonian(space, kSpinOne);
  check_near((applied(hamiltonian, source) - source).norm(), 0, 1e-14);
}

// The energy is from exact diagonalisation with QuSpin 1.0.1.
void heisenberg_energy_with_scratch_files() {
  const auto space = chains::solve<double>(chains::heisenberg(12), {}, 32, 12, {},
                                           std::filesystem::temp_directory_path());
  check_near(space->energy(), -5.142090632840532, 1e-11);
  check_near(space->variance({}).second, 0, 1e-12);
}

void free_fermions_fill_their_levels() {
  constexpr int kLength = 8;
  const auto level = [](int mode) {
    return -2 * std::cos(std::numbers::pi * mode / (kLength + 1));
  };
  const Mpo model = chains::free_fermions(kLength, 0.3);
  const Sector three{.parity = 1, .fermions = 3};
  const auto ground = chains::solve<Complex>(model, three, 16, 10);
  check_near(ground->energy(), level(1) + level(2) + level(3), 1e-11);
  const auto excited = chains::solve<Complex>(model, three, 16, 10, {ground->bases().left});
  check_near(excited->energy(), level(1) + level(2) + level(4), 1e-10);
}

// <s|H²|s> is known exactly once the bases are complete. With neighbours' terms only, the tangent
// space and the two-site residual miss no more of it than the ground state's variance allows.
void residual_bounds_the_second_moment() {
  const Mpo model = chains::heisenberg(14);
  const auto small = chains::solve<double>(model, {}, 4, 8);
  const auto source = project_source(*small, chains::first_spin(14), {}).vector;
  ProjectedHamiltonian<double> hamiltonian(small, kSpinOne);
  TwoSiteResidual<double> residual(small, kSpinOne, small->discarded({}));
  const Vector<double> inside = applied(hamiltonian, source);
  const double outside = applied(residual, source).squaredNorm();

  const auto whole = apply_operator(small->bases(), chains::first_spin(14), {});
  check_near(whole.last.data.squaredNorm(), 0.25, 1e-13);
  Matrix<double> vectors(source.size(), 2);
  vectors << source, inside;
  auto adapted = adapt<double>(small->bases(),
                               {tangent_mixture(*small, kSpinOne, vectors.data(), 2),
                                operator_mixture(small->bases(), whole, 1.0),
                                leak_mixture(small, kSpinOne, vectors.data(), 1, {})},
                               200, -1, {});
  const auto large = std::make_shared<const TangentSpace<double>>(
      model, std::make_shared<const Bases<double>>(std::move(adapted)), "", Poll{});
  check_near(large->energy(), small->energy(), 1e-12);
  ProjectedHamiltonian<double> exact(large, kSpinOne);
  const auto same_source = project_source(*large, chains::first_spin(14), {}).vector;
  const double missed = applied(exact, same_source).squaredNorm() - inside.squaredNorm() - outside;
  check(outside > 0 && missed > 0 && missed < 0.25 * small->variance({}).second);
}

void threads_change_nothing_and_may_be_interrupted() {
  const auto space = chains::solve<double>(chains::heisenberg(20), {}, 48, 6);
  Random random(3);  // NOLINT(bugprone-random-generator-seed)
  Vector<double> vector(space->layout(kSpinOne).size());
  fill_random(vector.data(), vector.size(), random);
  set_thread_count(1);
  ProjectedHamiltonian<double> serial(space, kSpinOne);
  const Vector<double> expected = applied(serial, vector);
  bool stopped = false;
  try {
    Vector<double> unused(vector.size());
    serial.apply(vector.data(), unused.data(), [] { throw std::domain_error("stop"); });
  } catch (const std::domain_error&) {
    stopped = true;
  }
  check(stopped);
  check_near((applied(serial, vector) - expected).norm(), 0, 0);
  set_thread_count(7);
  ProjectedHamiltonian<double> sliced(space, kSpinOne);
  check_near((applied(sliced, vector) - expected).norm(), 0, 1e-13 * expected.norm());
}

void only_a_large_residual_is_found_in_single_precision() {
  constexpr int kLength = 28;
  constexpr int kSite = kLength / 2;
  const auto space = chains::solve<double>(chains::heisenberg(kLength), {}, 100, 12);
  const auto& [left, right] = space->bases();
  auto centre = absorb(edge_tensor<double>(left.bond(0), right.bond(kLength)), right, kLength - 1);
  for (int site = 0; site < kSite; ++site) {
    centre = absorb(project(left.tensor(site), centre), right, kLength - 2 - site);
  }
  const Index size = centre.data.size();
  const auto& near = space->side(kPlain);
  Contraction<double> local(near.hamiltonian, kSite, near.environments[kSite], centre);
  local.add_closing(space->side(kMirrored).environments[kLength - 1 - kSite]);
  Random random(3);  // NOLINT(bugprone-random-generator-seed)
  Vector<double> noise(size);
  fill_random(noise.data(), size, random);

  for (const double mixed : {1e-7, 1e-2}) {
    const Vector<double> vector = (centre.data + mixed * noise.normalized()).normalized();
    Vector<double> exact(size);
    Vector<double> found(size);
    local.run(vector.data(), exact.data());
    LocalProducts<double> product(local, size, 8, true);
    product(vector.data(), found.data());
    const double error = (found - exact).norm();
    check(product.is_rough() == (mixed > 1e-4));
    check(product.is_rough() == (error > 0));
    check(error < 0.01 * (exact - vector.dot(exact) * vector).norm());
  }
}

}  // namespace
}  // namespace tanspec::testing

int main() {
  using namespace tanspec::testing;
  return run({{"dimer", dimer_has_one_triplet},
              {"Heisenberg", heisenberg_energy_with_scratch_files},
              {"free fermions", free_fermions_fill_their_levels},
              {"residual", residual_bounds_the_second_moment},
              {"rough sites", only_a_large_residual_is_found_in_single_precision},
              {"threads", threads_change_nothing_and_may_be_interrupted}});
}
