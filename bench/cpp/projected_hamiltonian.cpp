// Times the projected Hamiltonian of a Heisenberg chain against DGEMM, without Python.
//
//   bench_projected_hamiltonian [sites = 64] [multiplets = 256]
#include "tangent/projected_hamiltonian.hpp"

#include <algorithm>
#include <chrono>
#include <cstdlib>
#include <iostream>
#include <limits>
#include <string>

#include "chains.hpp"

namespace tanspec {
namespace {

template <class Work>
double seconds(Work work) {
  const auto start = std::chrono::steady_clock::now();
  work();
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

// One large product for each thread, which is the most that BLAS can give.
double dgemm_rate() {
  constexpr int kSize = 1500;
  const Matrix<double> factor = Matrix<double>::Ones(kSize, kSize);
  std::vector products(thread_count(), factor);
  const double flops = 2.0 * kSize * kSize * kSize * count(products);
  return flops / seconds([&] {
           parallel_for(count(products), flops, [&](int index) {
             gemm<double>({kSize, kSize, kSize}, {factor.data(), kSize}, {factor.data(), kSize},
                          {products[index].data(), kSize});
           });
         });
}

void benchmark(int sites, int multiplets) {
  const auto space = chains::solve<double>(chains::heisenberg(sites), {}, multiplets, 8);
  ProjectedHamiltonian<double> hamiltonian(space, chains::kSpinOne);
  const Vector<double> vector = Vector<double>::Ones(hamiltonian.input_size());
  Vector<double> result(vector.size());
  double fastest = std::numeric_limits<double>::max();
  double reference = 0;
  for (int repeat = 0; repeat < 7; ++repeat) {
    reference = std::max(reference, dgemm_rate());
    fastest =
        std::min(fastest, seconds([&] { hamiltonian.apply(vector.data(), result.data(), {}); }));
  }
  const double flops = hamiltonian.work().flops;
  std::cout << "energy " << space->energy() << ", " << thread_count() << " threads\n"
            << flops / 1e9 << " GFlop in " << fastest << " s: " << 100 * flops / fastest / reference
            << "% of DGEMM at " << reference / 1e9 << " GFlop/s\n";
}

}  // namespace
}  // namespace tanspec

int main(int arguments, char** argument) {
  try {
    const int sites = arguments > 1 ? std::stoi(argument[1]) : 64;
    const int multiplets = arguments > 2 ? std::stoi(argument[2]) : 256;
    if (sites < 2 || sites % 2 != 0 || multiplets < 1) throw std::invalid_argument("out of range");
    tanspec::benchmark(sites, multiplets);
  } catch (const std::exception& error) {
    std::cerr << error.what() << "\nusage: " << argument[0]
              << " [even number of sites] [multiplets]\n";
    return EXIT_FAILURE;
  }
  return EXIT_SUCCESS;
}
