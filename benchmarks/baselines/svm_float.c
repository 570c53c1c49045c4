/* An RBF SVC as one would write it by hand in float32, with kernel values shared between pairs.
 * svm_tables.h is generated from the same fitted model as edgegen's code. */
#include <math.h>

#include "svm_tables.h"

float features[FEATURES];
static float kernels[VECTORS];

int predict(void)
{
    for (int v = 0; v < VECTORS; v++) {
        float distance = 0.0f;
        for (int i = 0; i < FEATURES; i++) {
            const float difference = features[i] - vectors[v * FEATURES + i];
            distance += difference * difference;
        }
        kernels[v] = expf(-GAMMA * distance);
    }
    int votes[CLASSES] = {0}, pair = 0, best = 0;
    for (int i = 0; i < CLASSES; i++) {
        for (int j = i + 1; j < CLASSES; j++) {
            float score = intercepts[pair++];
            for (int v = starts[i]; v < starts[i + 1]; v++) {
                score += coefficients[(j - 1) * VECTORS + v] * kernels[v];
            }
            for (int v = starts[j]; v < starts[j + 1]; v++) {
                score += coefficients[i * VECTORS + v] * kernels[v];
            }
            votes[score > 0.0f ? i : j]++;
        }
        best = votes[i] > votes[best] ? i : best;
    }
    return best;
}
