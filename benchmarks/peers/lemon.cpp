// Prints the size of a maximum matching of a file of int32 pairs, found by LEMON.

#include <algorithm>
#include <cstdint>
#include <cstdio>
#include <filesystem>

#include <lemon/matching.h>
#include <lemon/smart_graph.h>

int main(int, char** arguments) {
  static std::int32_t pairs[1 << 16][2];
  lemon::SmartGraph graph;
  graph.reserveEdge(std::filesystem::file_size(arguments[1]) / sizeof pairs[0]);
  std::FILE* file = std::fopen(arguments[1], "rb");
  while (std::size_t count = std::fread(pairs, sizeof pairs[0], 1 << 16, file)) {
    for (std::size_t i = 0; i < count; ++i) {
      auto [u, v] = pairs[i];
      while (graph.maxNodeId() < std::max(u, v)) graph.addNode();
      if (u != v) graph.addEdge(graph.nodeFromId(u), graph.nodeFromId(v));
    }
  }
  lemon::MaxMatching<lemon::SmartGraph> matching(graph);
  matching.run();
  std::printf("%d\n", matching.matchingSize());
}
