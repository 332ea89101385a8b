/* The loop that every link shares. A link's file includes this last, having defined:
 *
 *   LINK      the name of its link_function;
 *   staged    a struct of strips;
 *   stage()   which fills them. Each exp or log gets a loop of its own: in one long loop the
 *             processor would wait on a single chain of operations;
 *   row()     which gives both outcomes' terms for one vector of rows.
 */

INLINE void sweep(const link_input *input, const staged *stages, row_terms *restrict terms,
                  int extras) {
    const link_input in = *input;
    for (int i = 0; i < in.vectors; i++) {
        const outcomes both = row(stages, i, in.eta->v[i], in.shape);
        const outcome one = both.event, zero = both.non_event;
        const vreal a = in.event_weight->v[i], b = in.non_event_weight->v[i];
        /* An impossible outcome costs nothing while it has no weight. */
        terms->loglik.v[i] = a * keep(a > 0, one.log_p) + b * keep(b > 0, zero.log_p);
        terms->score.v[i] = a * one.score + b * zero.score;
        if (extras & WITH_OBSERVED)
            terms->observed.main.v[i] = a * one.curvature + b * zero.curvature;
        if (extras & WITH_SHAPE)
            terms->extra_score.v[i] = a * one.shape_score + b * zero.shape_score;
        if (extras & WITH_SHAPE && extras & WITH_OBSERVED) {
            terms->observed.cross.v[i] = a * one.cross + b * zero.cross;
            terms->observed.extra.v[i] = a * one.shape_curvature + b * zero.shape_curvature;
        }
        /* p'^2 / (p (1 - p)) is minus the product of the two scores. */
        if (extras & WITH_EXPECTED) {
            terms->expected.main.v[i] = -(a + b) * (one.score * zero.score);
            terms->information_slope.v[i] =
                (a + b) * (one.curvature * zero.score + zero.curvature * one.score);
        }
        if (extras & WITH_SHAPE && extras & WITH_EXPECTED) {
            terms->expected.cross.v[i] = -(a + b) * (one.score * zero.shape_score);
            terms->expected.extra.v[i] = -(a + b) * (one.shape_score * zero.shape_score);
        }
    }
}

void LINK(const link_input *input, row_terms *terms) {
    staged stages;
    stage(&stages, input);
    /* A copy of the loop for each set of terms, so that the compiler drops what is not wanted. */
    const bool shape = input->extras & WITH_SHAPE;
    const int order = input->extras & ~WITH_SHAPE;
    if (order == 0)
        shape ? sweep(input, &stages, terms, WITH_SHAPE) : sweep(input, &stages, terms, 0);
    else if (order == WITH_OBSERVED)
        shape ? sweep(input, &stages, terms, WITH_SHAPE | WITH_OBSERVED)
              : sweep(input, &stages, terms, WITH_OBSERVED);
    else
        shape ? sweep(input, &stages, terms, WITH_SHAPE | WITH_OBSERVED | WITH_EXPECTED)
              : sweep(input, &stages, terms, WITH_OBSERVED | WITH_EXPECTED);
}
