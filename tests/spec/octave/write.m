% Writes the files in this folder; they were made with Octave 7.3 and its control package.
pkg load control
save_header_format_string('# Created by Octave');
A = [0 1.5; -1000.25 -2]; B = [0; 1]; C = [1 0]; x0 = [0.5; -1];
note = sprintf('two lines\n# name: A\n# type: scalar\n7');
p = struct('note', note, 'inner', struct('K', [3 4]), 'A', A, 'B', B, 'C', C);
sys = ss(A, B, C, 0); sampled = c2d(sys, 0.1); descriptor = dss(A, B, C, 0, 2 * eye(2));
lag = tf(1, [1 1]); [a, b, c, d] = ssdata(sys);
diagonal = diag([2 3], 2, 3); thin = sparse([0 1 0; -2 0 5]); marks = sparse([true false; true true]);
order = eye(3)(:, [2 3 1]); span = 0:0.1:0.3; down = 3:-1:1; whole = int8([1 2 3; 4 5 6]);
short = single([1 2; 3 4]); truth = [true false]; cube = ones(2, 2, 2); turn = [1i 2];
list = {1, A}; gain = 2; scale = @(x) gain * x;

kinds = {'diagonal', 'thin', 'marks', 'order', 'span', 'down', 'whole', 'short', 'truth', ...
         'cube', 'turn', 'list', 'note'};
save('kinds-text.mat', 'scale', kinds{:});
save('-v7', 'kinds-v7.mat', kinds{:});
save('plain-text.mat', 'note', 'A', 'B', 'C', 'x0');
save('struct-text.mat', 'p');
save('-v7', 'struct-v7.mat', 'p');
save('ss-text.mat', 'sys');
save('-v7', 'ss-v7.mat', 'sys');
save('-v7', 'systems-v7.mat', 'sys', 'sampled', 'descriptor', 'lag');
save('-v6', 'lower-v6.mat', 'a', 'b', 'c', 'd');
save('-ascii', '-double', 'ascii.mat', 'A');
save('-binary', 'binary.mat', 'A');
p = struct('A', sparse(A), 'B', B, 'C', C);
save('-hdf5', 'struct-hdf5.mat', 'p');
