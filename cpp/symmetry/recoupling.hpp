// The one coefficient that reduced contractions need.
#pragma once

namespace tanspec {

// The overlap <(a b) ab, c; total | a, (b c) bc; total> of two ways to couple three spins, with
// Condon-Shortley phases. Spins are doubled. Zero where a coupling is forbidden.
double recoupling(int a, int b, int c, int total, int ab, int bc);

}  // namespace tanspec
