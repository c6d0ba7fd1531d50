// Regularised path gains, with one tap in each lane.
#include "mmtrack/batched.h"
#include "mmtrack/matrix.h"
#include "mmtrack/tracking_kernels.h"

namespace mmtrack {

void kernels::regularised_gains(const Tensor& atoms, const Tensor& taps, const Tensor& prior,
                                const Tensor& noise, const Tensor& gains, const Tensor& variance,
                                const Tensor& residual)
{
    const Matrix columns = Matrix::from(atoms), rest = Matrix::from(taps);
    const RealMatrix power = RealMatrix::from(prior), level = RealMatrix::from(noise);
    const Matrix gram = product(hermitian(columns), columns), fitted = product(hermitian(columns), rest);
    const int paths = columns.cols;
    const Batch system(paths, paths), half(paths, 1);
    Floats* size = scratch<Floats>(paths);
    for (int d = 0; d < rest.cols; d += kLanes) {
        const Floats per_noise = 1.0f / xsimd::select(inside(d, rest.cols), level.vector(0, d), Floats(1.0f));
        for (int i = 0; i < paths; ++i) {
            size[i] = xsimd::sqrt(power.vector(i, d) * per_noise);
            for (int j = 0; j <= i; ++j) system(i, j) = Complexes(gram(i, j)) * (size[i] * size[j]);
            system(i, i).re += 1.0f;
        }
        cholesky(system);
        invert_lower(system);
        for (int i = 0; i < paths; ++i) {
            half(i, 0) = Complexes(0.0f);
            for (int j = 0; j <= i; ++j)
                half(i, 0) = add_product(half(i, 0), system(i, j), fitted.vector(j, d) * size[j]);
        }
        for (int j = 0; j < paths; ++j) {
            Complexes gain(0.0f);
            Floats unknown(0.0f);
            for (int i = j; i < paths; ++i) {
                gain = add_conj_product(gain, system(i, j), half(i, 0));
                unknown += abs2(system(i, j));
            }
            fitted.set_vector(j, d, gain * size[j]);
            power.set_vector(j, d, power.vector(j, d) * unknown);
        }
    }
    multiply(columns, fitted, rest, Update::subtract);
    fitted.write(gains);
    power.write(variance);
    column_energies(rest).write(residual, 1.0 / rest.rows);
}

}  // namespace mmtrack
