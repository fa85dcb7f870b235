// The age template, with its recruitment deviations integrated out. Constants are left out, as in Koura.
#include <TMB.hpp>
#include "common.hpp"

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(ages);
  DATA_VECTOR(spawning_weight);  // [age] maturity x weight
  DATA_VECTOR(caught_weight);    // [age] at mid-year
  DATA_VECTOR(catches);          // [year]
  DATA_SCALAR(M);
  DATA_SCALAR(steepness);
  DATA_SCALAR(cap);
  DATA_SCALAR(band);
  DATA_SCALAR(shortfall_weight);
  DATA_INTEGER(first_deviation);
  DATA_IVECTOR(cpue_year);
  DATA_VECTOR(cpue);
  DATA_SCALAR(cpue_sd);
  DATA_IVECTOR(sample_year);
  DATA_MATRIX(proportions);  // [sample, age]
  DATA_SCALAR(sample_size);

  PARAMETER(ln_B0);
  PARAMETER(midpoint);
  PARAMETER(ln_to_95);
  PARAMETER(ln_sd);
  PARAMETER(log_q);
  PARAMETER_VECTOR(deviations);

  const int years = catches.size(), count = ages.size(), last = count - 1;
  const Type B0 = exp(ln_B0), sd = exp(ln_sd), half = exp(-M / 2);
  Type total = ln_B0 + deviations.size() * ln_sd + (deviations * deviations).sum() / (2 * sd * sd);

  vector<Type> selected(count), numbers(count);
  for (int a = 0; a < count; a++) {
    selected(a) = 1 / (1 + exp(log(Type(19)) * (midpoint - ages(a)) / exp(ln_to_95)));
    numbers(a) = a ? exp(-M * a) : Type(0);  // before the year's recruits arrive
  }
  numbers(last) /= 1 - half * half;
  const Type R0 = B0 / (numbers * spawning_weight).sum();
  numbers *= R0;

  vector<Type> spawning(years + 1), recruits(years), commercial_rate(years), landed(years), midway(years);
  matrix<Type> caught(years, count);
  for (int y = 0; y < years; y++) {
    spawning(y) = (numbers * spawning_weight).sum();
    const Type share = y ? spawning(y - 1) / B0 : Type(1);
    recruits(y) = R0 * 4 * steepness * share / (1 - steepness + (5 * steepness - 1) * share);
    const int at = y - first_deviation;
    if (at >= 0 && at < deviations.size()) recruits(y) *= exp(deviations(at) - sd * sd / 2);
    numbers(0) = recruits(y);
    numbers *= half;
    const vector<Type> met = numbers * selected;
    const Type vulnerable = (met * caught_weight).sum(), wanted = catches(y) / vulnerable;
    const Type allowed = share_allowed(wanted * selected(last), cap, band), rate = wanted * allowed;
    total += shortfall_weight * square(log(allowed));
    commercial_rate(y) = rate;
    landed(y) = rate * vulnerable;
    midway(y) = (met * (1 - rate * selected / 2) * caught_weight).sum();
    caught.row(y) = met / met.sum();
    numbers = (numbers - rate * met) * half;
    numbers(last) += numbers(last - 1);
    for (int a = last - 1; a > 0; a--) numbers(a) = numbers(a - 1);
    numbers(0) = 0;
  }
  spawning(years) = (numbers * spawning_weight).sum();

  for (int i = 0; i < cpue.size(); i++)
    total += log(cpue_sd) + square((log(cpue(i) / midway(cpue_year(i))) - log_q) / cpue_sd) / 2;
  for (int i = 0; i < sample_year.size(); i++)
    for (int a = 0; a < count; a++)
      if (asDouble(proportions(i, a)) > 0)
        total += sample_size * proportions(i, a) * log(proportions(i, a) / caught(sample_year(i), a));

  const Type depletion = spawning(years) / B0;
  ADREPORT(spawning);
  ADREPORT(recruits);
  ADREPORT(commercial_rate);
  ADREPORT(landed);
  ADREPORT(depletion);
  return total;
}
