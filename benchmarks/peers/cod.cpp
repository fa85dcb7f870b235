// The state-space age model of validation/north_sea_cod.toml. Constants are left out, as in Koura.
#include <TMB.hpp>
#include "common.hpp"

template <class Type>
Type normal(Type error, Type ln_sd) {
  return ln_sd + square(error * exp(-ln_sd)) / 2;
}

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_MATRIX(M);  // [year, age], as are the next two
  DATA_MATRIX(weight);
  DATA_MATRIX(spawning_weight);
  DATA_SCALAR(R0);
  DATA_SCALAR(base_F);
  DATA_IVECTOR(year);  // [value], as are the next six
  DATA_IVECTOR(age);
  DATA_IVECTOR(which_sd);
  DATA_IVECTOR(which_q);      // -1 for a catch
  DATA_IVECTOR(which_scale);  // -1 for none
  DATA_VECTOR(time);
  DATA_VECTOR(ln_observed);

  PARAMETER_VECTOR(ln_scale);
  PARAMETER_VECTOR(ln_q);
  PARAMETER_VECTOR(ln_sd_observed);
  PARAMETER_VECTOR(ln_sd_F);  // at the first age, and at the rest
  PARAMETER(ln_sd_recruits);
  PARAMETER(ln_sd_survival);
  PARAMETER(atanh_rho);
  PARAMETER_VECTOR(first_numbers);  // logarithms, from the second age
  PARAMETER_VECTOR(later_numbers);  // the same, for each later year in turn
  PARAMETER_VECTOR(recruit_walk);
  PARAMETER_VECTOR(F_walk);  // for each age in turn

  const int years = M.rows(), ages = M.cols(), last = ages - 1;
  matrix<Type> ln_N(years, ages), ln_F(years, ages), Z(years, ages);
  for (int y = 0; y < years; y++)
    for (int a = 0; a < ages; a++) {
      if (a == 0) ln_N(y, a) = log(R0) + recruit_walk(y);
      else ln_N(y, a) = y ? later_numbers((y - 1) * last + a - 1) : first_numbers(a - 1);
      ln_F(y, a) = log(base_F) + F_walk(a * years + y);
      Z(y, a) = M(y, a) + exp(ln_F(y, a));
    }

  Type total = 0;
  const Type rho = tanh(atanh_rho), ln_rest = log(1 - rho * rho) / 2;
  for (int y = 1; y < years; y++) {
    total += normal(ln_N(y, 0) - ln_N(y - 1, 0), ln_sd_recruits);
    Type below = 0;
    for (int a = 0; a < ages; a++) {
      const Type ln_sd = ln_sd_F(a > 0), step = (ln_F(y, a) - ln_F(y - 1, a)) * exp(-ln_sd);
      total += ln_sd + (a ? normal(step - rho * below, ln_rest) : square(step) / 2);
      below = step;
      if (a == 0) continue;
      Type survivors = ln_N(y - 1, a - 1) - Z(y - 1, a - 1);
      if (a == last) survivors = log(exp(survivors) + exp(ln_N(y - 1, a) - Z(y - 1, a)));
      total += normal(ln_N(y, a) - survivors, ln_sd_survival);
    }
  }

  for (int i = 0; i < ln_observed.size(); i++) {
    const int y = year(i), a = age(i);
    Type expected = ln_N(y, a);
    if (which_q(i) >= 0) expected += ln_q(which_q(i)) - Z(y, a) * time(i);
    else expected += ln_F(y, a) + log((1 - exp(-Z(y, a))) / Z(y, a));
    if (which_scale(i) >= 0) expected -= ln_scale(which_scale(i));
    total += normal(ln_observed(i) - expected, ln_sd_observed(which_sd(i)));
  }

  vector<Type> SSB(years), Fbar(years), recruits(years), landed(years);
  for (int y = 0; y < years; y++) {
    SSB(y) = Fbar(y) = landed(y) = 0;
    recruits(y) = exp(ln_N(y, 0));
    for (int a = 0; a < ages; a++) {
      const Type biomass = exp(ln_N(y, a)) * weight(y, a), F = exp(ln_F(y, a));
      SSB(y) += exp(ln_N(y, a)) * spawning_weight(y, a);
      landed(y) += biomass * F * (1 - exp(-Z(y, a))) / Z(y, a);
      if (a >= 1 && a <= 3) Fbar(y) += F / 3;
    }
  }
  ADREPORT(SSB);
  ADREPORT(Fbar);
  ADREPORT(recruits);
  ADREPORT(landed);
  return total;
}
