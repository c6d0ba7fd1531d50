// A matched filter over a grid of directions. See python/mmtrack/tracking/search.py.
#include <algorithm>
#include <cmath>
#include <limits>

#include "mmtrack/steering.h"
#include "mmtrack/tracking_kernels.h"

namespace mmtrack {
namespace {

/// Grid points are taken this many at a time, which keeps the work in the cache whatever the grid.
constexpr int kGridBand = 32;

/// Σ_r term(m·chains + r, j) [M, cols]
template <class Term>
auto sum_over_chains(int symbols, int chains, int cols, Term term)
{
    return tabulate(symbols, cols, [&](int m, int j) {
        auto total = term(m * chains, j);
        for (int r = 1; r < chains; ++r) total = total + term(m * chains + r, j);
        return total;
    });
}

}  // namespace

void kernels::grid_gains(const Tensor& beams, const Tensor& slopes, const Tensor& grid, const Tensor& gains)
{
    const BeamPatterns patterns(Matrix::from(beams.swapped()), turn_slopes(slopes));
    for (int first = 0; first < grid.shape[0]; first += kGridBand) {
        const ScratchScope scope;
        const int count = std::min(kGridBand, grid.shape[0] - first);
        patterns.gains(RealMatrix::from(grid.range(first, count)), 0, false)
            .write(gains.swapped().range(first, count));
    }
}

kernels::GridPeak kernels::strongest_pair(const Tensor& launched, const Tensor& combined,
                                          const Tensor& samples)
{
    const double level = largest_part(samples), scale = std::isnormal(level) ? 1 / level : 1;
    const Matrix tx = Matrix::from(launched.swapped()), rx = Matrix::from(combined),
                 z = Matrix::from(samples, scale);
    const int symbols = tx.cols, chains = rx.rows / symbols;
    const RealMatrix tx_energy =
        tabulate(tx.rows, symbols, [&](int g, int m) { return abs2(tx.vector(g, m)); });
    const RealMatrix rx_energy =
        sum_over_chains(symbols, chains, rx.cols, [&](int n, int g) { return abs2(rx.vector(n, g)); });
    const RealMatrix by_symbol = column_energies(tx);
    float mean = 0;
    for (int m = 0; m < symbols; ++m)
        mean += by_symbol(0, m) * row_sum(rx.cols, [&](int g) { return rx_energy.vector(m, g); }) / tx.rows /
                rx.cols;
    const float floor = 1e-3f * mean + std::numeric_limits<float>::min();

    // Everything is conjugated, so that the transmit gains can be used as they are.
    Matrix* seen = scratch<Matrix>(z.cols);
    for (int c = 0; c < z.cols; ++c)
        seen[c] = sum_over_chains(symbols, chains, rx.cols,
                                  [&](int n, int g) { return conj(Complexes(z(n, c))) * rx.vector(n, g); });
    GridPeak peak{0, 0, 0};
    for (int first = 0; first < tx.rows; first += kGridBand) {
        const ScratchScope scope;
        const int count = std::min(kGridBand, tx.rows - first);
        const RealMatrix held = RealMatrix::zeros(count, rx.cols),
                         norm = product(tx_energy.row_range(first, count), rx_energy);
        const Matrix matched = Matrix::uninitialised(count, rx.cols);
        for (int c = 0; c < z.cols; ++c) {
            multiply(tx.row_range(first, count), seen[c], matched);
            fill(held, [&](int i, int j) { return held.vector(i, j) + abs2(matched.vector(i, j)); });
        }
        for (int i = 0; i < count; ++i) {
            Floats best(0.0f);
            fill(held.row(i), [&](int, int j) {
                const Floats energy = held.vector(i, j) / (norm.vector(i, j) + floor);
                best = xsimd::max(best, energy);
                return energy;
            });
            if (xsimd::any(best > Floats(static_cast<float>(peak.energy))))
                peak = {first + i, argmax(held.row(i)), largest(best)};
        }
    }
    peak.energy /= scale * scale;
    return peak;
}

}  // namespace mmtrack
