// Prints the size of a maximum matching of a file of int32 pairs, found by LEMON.
// With a second argument, each pair is followed by a weight, and it prints the best total.

#include <algorithm>
#include <cstdint>
#include <cstdio>
#include <filesystem>
#include <optional>

#include <lemon/matching.h>
#include <lemon/smart_graph.h>

using Graph = lemon::SmartGraph;
using Weights = Graph::EdgeMap<long long>;

int main(int argument_count, char** arguments) {
  const bool is_weighted = argument_count > 2;
  const std::size_t width = is_weighted ? 3 : 2, row_bytes = width * sizeof(std::int32_t);
  static std::int32_t cells[3 << 16];
  Graph graph;
  graph.reserveEdge(std::filesystem::file_size(arguments[1]) / row_bytes);
  std::optional<Weights> weights;
  if (is_weighted) weights.emplace(graph);

  std::FILE* file = std::fopen(arguments[1], "rb");
  while (std::size_t count = std::fread(cells, row_bytes, 1 << 16, file)) {
    for (const std::int32_t* row = cells; row < cells + count * width; row += width) {
      while (graph.maxNodeId() < std::max(row[0], row[1])) graph.addNode();
      if (row[0] == row[1]) continue;
      Graph::Edge edge = graph.addEdge(graph.nodeFromId(row[0]), graph.nodeFromId(row[1]));
      if (is_weighted) weights->set(edge, row[2]);
    }
  }
  if (is_weighted) {
    lemon::MaxWeightedMatching<Graph, Weights> matching(graph, *weights);
    matching.run();
    std::printf("%lld\n", matching.matchingWeight());
  } else {
    lemon::MaxMatching<Graph> matching(graph);
    matching.run();
    std::printf("%d\n", matching.matchingSize());
  }
}
