#include <algorithm>
#include <atomic>
#include <random>
#include <thread>
#include <vector>

#include "check.hpp"
#include "linalg/scalar.hpp"
#include "tensor/task_queue.hpp"

namespace tanspec::testing {
namespace {

class Stages {
 public:
  void add(int lane, int tasks, const std::vector<int>& after) {
    for (const int earlier : after) links[earlier].followers.push_back(count(links));
    links.push_back({lane, total, tasks, count(after)});
    awaited.push_back(after);
    total += tasks;
  }

  std::vector<StageLinks> links;
  std::vector<std::vector<int>> awaited;
  int total = 0;
};

std::vector<int> order_for(const Stages& stages, int lane) {
  TaskQueue queue(stages.links);
  std::vector<int> order;
  while (const auto ticket = queue.take(lane)) {
    order.push_back(ticket->task);
    queue.finish(*ticket);
  }
  return order;
}

void a_thread_leaves_its_lane_only_when_it_must() {
  Stages stages;
  stages.add(0, 1, {});
  stages.add(1, 1, {});
  stages.add(0, 1, {0});
  stages.add(1, 1, {1});
  stages.add(0, 1, {1, 2});
  check(order_for(stages, 0) == std::vector{0, 2, 1, 4, 3});
  check(order_for(stages, 1) == std::vector{1, 3, 0, 2, 4});
}

void each_task_runs_once_and_after_all_that_it_awaits() {
  std::mt19937 random(5);  // NOLINT(bugprone-random-generator-seed)
  const auto below = [&](int end) { return static_cast<int>(random() % end); };
  for (int trial = 0; trial < 40; ++trial) {
    Stages stages;
    for (int stage = 0; stage < 60; ++stage) {
      std::vector<int> after(stage == 0 ? 0 : below(4));
      for (int& earlier : after) earlier = stage - 1 - below(std::min(stage, 8));
      stages.add(below(kLanes), 1 + below(5), after);
    }
    TaskQueue queue(stages.links);
    std::vector<std::atomic<int>> runs(stages.total);
    std::atomic<int> too_early = 0;
    const auto work = [&](int lane) {
      while (const auto ticket = queue.take(lane)) {
        for (const int earlier : stages.awaited[ticket->stage]) {
          const StageLinks& links = stages.links[earlier];
          for (int task = 0; task < links.tasks; ++task) {
            if (runs[links.first_task + task] == 0) ++too_early;
          }
        }
        std::this_thread::yield();
        ++runs[ticket->task];
        queue.finish(*ticket);
      }
    };
    std::vector<std::thread> threads;
    for (int thread = 0; thread <= trial % 5; ++thread) threads.emplace_back(work, thread % kLanes);
    for (auto& thread : threads) thread.join();
    check(too_early == 0);
    check(std::ranges::all_of(runs, [](const auto& times) { return times == 1; }));
  }
}

void abandoning_frees_a_waiting_thread() {
  Stages stages;
  stages.add(0, 1, {});
  stages.add(1, 1, {0});
  TaskQueue queue(stages.links);
  check(queue.take(0).has_value());
  bool got_one = true;
  std::thread waiting([&] { got_one = queue.take(1).has_value(); });
  queue.abandon();
  waiting.join();
  check(!got_one);
}

}  // namespace
}  // namespace tanspec::testing

int main() {
  using namespace tanspec::testing;
  return run({{"lanes", a_thread_leaves_its_lane_only_when_it_must},
              {"order", each_task_runs_once_and_after_all_that_it_awaits},
              {"abandoning", abandoning_frees_a_waiting_thread}});
}
