% Allocate power for every problem of a set, in MATLAB or Octave.
%
%     noma-opt export --draws 100 --out set.mat
%     octave examples/allocate_set.m
%     noma-opt score set.mat powers.mat
%
% This rule finds the least powers that give each user its minimum rate, which must be positive,
% and scales them up to the budget. It is written for the paper's SIC order, with no residual or caps.

S = load('set.mat');
[problems, users, ~] = size(S.gains);
power = NaN(problems, users);                         % a row of NaN is "no answer"

for i = find(S.feasible)'
    G = reshape(S.gains(i, :, :), users, []);         % users by beams
    beam = S.beam(i, :);
    heard = G(:, beam);                               % heard(k, j): the gain of j's signal at k
    own = diag(heard);
    heard(beam' == beam & own' <= own) = 0;           % k cancels the weaker users of its beam
    sinr = 2 .^ S.min_rate(i, :)' - 1;
    least = (diag(own) - sinr .* heard) \ (sinr .* S.noise(i, :)');
    if all(least > 0) && sum(least) <= S.budget(i)    % some problems need another SIC order
        power(i, :) = least * S.budget(i) / sum(least);
    end
end

save('powers.mat', 'power', '-v7');
