// Prints the size of a maximum bipartite matching of a file of int32 pairs (row, column).
//
// The method is first-in, first-out push-relabel with double pushes and global relabelling, after a
// greedy start. The file is read twice, so that only the adjacency lists take memory.

#include <algorithm>
#include <cstdint>
#include <cstdio>
#include <memory>
#include <numeric>
#include <vector>

using Ints = std::vector<std::int32_t>;
constexpr std::int32_t NONE = -1, FAR = 1 << 30;

template <typename Visit>
void for_each_edge(const char* path, Visit visit) {
  static std::int32_t cells[2 << 16];
  std::FILE* file = std::fopen(path, "rb");
  while (std::size_t count = std::fread(cells, 8, 1 << 16, file))
    for (std::size_t i = 0; i < count; ++i) visit(cells[2 * i], cells[2 * i + 1]);
  std::fclose(file);
}

int main(int, char** arguments) {
  // After the second read, the neighbours of v are heads[start[v]] up to heads[start[v + 1]].
  std::vector<std::uint32_t> row_start, column_start;
  for_each_edge(arguments[1], [&](std::size_t row, std::size_t column) {
    if (row + 2 > row_start.size()) row_start.resize(row + 2);
    if (column + 2 > column_start.size()) column_start.resize(column + 2);
    ++row_start[row], ++column_start[column];
  });
  for (auto* start : {&row_start, &column_start})
    std::partial_sum(start->begin(), start->end(), start->begin());
  const std::int32_t rows = row_start.size() - 1, columns = column_start.size() - 1;
  std::unique_ptr<std::int32_t[]> columns_at(new std::int32_t[row_start.back()]);
  std::unique_ptr<std::int32_t[]> rows_at(new std::int32_t[row_start.back()]);
  for_each_edge(arguments[1], [&](std::int32_t row, std::int32_t column) {
    columns_at[--row_start[row]] = column, rows_at[--column_start[column]] = row;
  });

  Ints column_of(rows, NONE), row_of(columns, NONE), label(columns), free_rows, queue;
  for (std::int32_t row = 0; row < rows; ++row) {
    for (auto at = row_start[row]; at < row_start[row + 1] && column_of[row] == NONE; ++at)
      if (row_of[columns_at[at]] == NONE) row_of[column_of[row] = columns_at[at]] = row;
    if (column_of[row] == NONE) free_rows.push_back(row);
  }
  while (!free_rows.empty()) {
    // A label is the number of rows that must move for the column to become free.
    queue.clear();
    for (std::int32_t column = 0; column < columns; ++column)
      if (!(label[column] = row_of[column] == NONE ? 0 : FAR)) queue.push_back(column);
    for (std::size_t head = 0; head < queue.size(); ++head)
      for (auto at = column_start[queue[head]]; at < column_start[queue[head] + 1]; ++at)
        if (std::int32_t next = column_of[rows_at[at]]; next != NONE && label[next] == FAR)
          label[next] = label[queue[head]] + 1, queue.push_back(next);

    for (std::int64_t pushes = rows + columns; pushes > 0 && !free_rows.empty();) {
      std::size_t left = 0;
      for (std::int32_t row : free_rows) {
        std::int32_t best = NONE, least = FAR, second = FAR;
        for (auto at = row_start[row]; at < row_start[row + 1] && second > 0; ++at) {
          const std::int32_t own = label[columns_at[at]];
          second = std::min(second, std::max(least, own));
          if (own < least) least = own, best = columns_at[at];
        }
        --pushes;
        if (best == NONE) continue;
        if (row_of[best] != NONE) column_of[free_rows[left++] = row_of[best]] = NONE;
        row_of[column_of[row] = best] = row, label[best] = std::min(second + 1, FAR);
      }
      free_rows.resize(left);
    }
  }
  std::printf("%ld\n", rows - std::count(column_of.begin(), column_of.end(), NONE));
}
