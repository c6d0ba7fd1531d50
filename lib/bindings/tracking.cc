#include "binding.h"
#include "mmtrack/tracking_kernels.h"

namespace mmtrack::bindings {
namespace {

struct CheckedBeams : kernels::Beams {
    int rows, axes;  // M·Lr and Dt + Dr
};

CheckedBeams beams_input(py::handle sent, py::handle combiners, py::handle tx_slopes, py::handle rx_slopes)
{
    Size symbols, rows, tx_antennas, rx_antennas, tx_axes, rx_axes;
    const kernels::Beams beams{complex_input("sent", sent, {symbols, tx_antennas}),
                               complex_input("combiners", combiners, {rows, rx_antennas}),
                               real_input("tx_slopes", tx_slopes, {tx_antennas, tx_axes}),
                               real_input("rx_slopes", rx_slopes, {rx_antennas, rx_axes})};
    require(rows % symbols == 0, "combiners must have the same number of rows for each symbol");
    return {beams, rows, tx_axes + rx_axes};
}

py::tuple projection_gradient(py::handle sent, py::handle combiners, py::handle tx_slopes,
                              py::handle rx_slopes, py::handle covariance, py::handle cosines,
                              py::handle ridge, int repeats)
{
    Size paths;
    const CheckedBeams beams = beams_input(sent, combiners, tx_slopes, rx_slopes);
    const Tensor samples = complex_input("covariance", covariance, {beams.rows, beams.rows});
    const Tensor at = real_input("cosines", cosines, {paths, beams.axes}),
                 prior = real_input("ridge", ridge, {paths});
    require(repeats > 0, "repeats must be at least 1");
    const Output gradient = real_output({paths, beams.axes});
    const double cost = without_gil(
        [&] { return kernels::projection_gradient(beams, samples, at, prior, repeats, gradient); });
    return py::make_tuple(cost, gradient.array);
}

py::tuple ascend(py::handle sent, py::handle combiners, py::handle tx_slopes, py::handle rx_slopes,
                 py::handle covariance, py::handle cosines, py::handle ridge, py::handle stiffness,
                 py::handle longest_step, int iterations)
{
    Size paths;
    const CheckedBeams beams = beams_input(sent, combiners, tx_slopes, rx_slopes);
    const Tensor samples = complex_input("covariance", covariance, {beams.rows, beams.rows});
    const Tensor start = real_input("cosines", cosines, {paths, beams.axes}),
                 prior = real_input("ridge", ridge, {paths});
    const Tensor spring = real_input("stiffness", stiffness, {paths, beams.axes});
    const Tensor limit = real_input("longest_step", longest_step, {beams.axes});
    require(iterations >= 0, "iterations must be at least 0");
    const Output best = real_output({paths, beams.axes}), spread = real_output({paths, beams.axes});
    const double cost = without_gil([&] {
        return kernels::ascend(beams, samples, start, prior, spring, limit, iterations, best, spread);
    });
    return py::make_tuple(best.array, spread.array, cost);
}

py::tuple regularised_gains(py::handle atoms, py::handle taps, py::handle prior, py::handle noise)
{
    Size rows, paths, delays;
    const Tensor columns = complex_input("atoms", atoms, {rows, paths}),
                 samples = complex_input("taps", taps, {rows, delays});
    const Tensor power = real_input("prior", prior, {paths, delays}),
                 level = real_input("noise", noise, {delays});
    const Output gains = complex_output({paths, delays}), variance = real_output({paths, delays}),
                 residual = real_output({delays});
    without_gil(
        [&] { kernels::regularised_gains(columns, samples, power, level, gains, variance, residual); });
    return py::make_tuple(gains.array, variance.array, residual.array);
}

}  // namespace

MMTRACK_BINDINGS(tracking, module)
{
    module.def("projection_gradient", projection_gradient, "sent"_a, "combiners"_a, "tx_slopes"_a,
               "rx_slopes"_a, "covariance"_a, "cosines"_a, "ridge"_a, "repeats"_a = 1);
    module.def("ascend", ascend, "sent"_a, "combiners"_a, "tx_slopes"_a, "rx_slopes"_a, "covariance"_a,
               "cosines"_a, "ridge"_a, "stiffness"_a, "longest_step"_a, "iterations"_a);
    module.def("regularised_gains", regularised_gains, "atoms"_a, "taps"_a, "prior"_a, "noise"_a);
}

}  // namespace mmtrack::bindings
