# @package _global_
seed: 0 # Fixes the channels, the designs and their samples.
snr_db: [-10, -5, 0, 5, 10, 15, 20, 25, 30, 35, 40] # 10 log10(P_T): one value or a list.
objective: sum # The joint rate. Or of the users' own rates, with input=qam: min or proportional.
scoring: thorough # Or quick, for the means over a stack; or none, for designs without rates.

scenario:
  name: custom # A label of your own, for titles.
  transmit_antennas: 2 # Of the identity or the fading channel. With input=qam, the users.
  receive_antennas: 2 # Of the identity or the fading channel.
  complex: false # true: complex signals, with an I and a Q on each antenna.
  fading: false # false: H = I, or channel.file. true: i.i.d. Rayleigh, or paths.
  paths: null # With fading: this many paths between linear arrays.
  profile: null # With fading: the 3GPP CDL profile, A to E.
  cell: null # With fading: a 3GPP urban cell, umi or uma.
  path_loss: false # In a cell: keep the users' differences in gain.
  separate_users: false # With paths: each transmit antenna has paths of its own.
  spread_db: 0.0 # With fading: each user's gain is drawn evenly over this range, about 0 dB.
  model: null # With fading: a class of your own, as +scenario.model._target_=module.Class
  drift: 0.0 # Standard deviation of each entry's change in one time step.
  draws: 100 # Channels, estimates or tracks per SNR, when evaluating a random scenario.
  steps: 40 # Time steps per track, with drift.

adc:
  count: 4 # Real ADCs: an I/Q pair is two.
  levels: 2 # Outputs of each ADC.
  bits: null # In place of levels. A list has one for each ADC, and sets count.
  thresholds: free # Or uniform: evenly spaced about zero. Or gain_control: with one step for a chain's I and Q.
  gain_step_db: null # With gain_control: each chain's gain is a multiple of this.

channel:
  file: null # NumPy, MATLAB, torch, JSON or text. null: the scenario's channel, or the 2x2 identity.
  key: null # The variable to read, if the file holds several.
  axes: null # Names for the array's axes, such as [user,rx,tx,carrier]. re_im joins complex parts.
  select: null # Indices, lists or slices along named axes, such as {tx:[3,17],user:"0:100"}.
  missing: refuse # Or skip: leave out the matrices of a stack that hold NaN.
  header: null # Whether the first row of a text file holds labels. null: work it out.
  order: null # Of an axis carrier: centred or fft. null: centred, unless the file looks otherwise.
  delays: null # The array with each path's delay in seconds. The axis path then adds up.
  normalize: false # Scale each matrix so that the mean of |h|^2 is one. stack: one factor for all.

csi:
  error_variance: 0.0 # The mean of |estimate - H|^2 over the entries.
  relative: false # true: that variance is a share of each user's own mean |h|^2.
  estimate_file: null # The estimates that go with the true channels in channel.file.

interference: # Gaussian interferers: y = H x + J s + n.
  file: null # The matrix J, with a row for each antenna and a column for each interferer.
  key: null # The variable to read, as channel.key.
  axes: null # As channel.axes. The axis tx counts the interferers.
  select: null # As channel.select.
  header: null # As channel.header.
  order: null # As channel.order.
  delays: null # As channel.delays.
  count: 0 # Or draw this many, from the scenario's model or else from Rayleigh's.
  inr_db: null # Of each, over the noise at an antenna. On its own it draws one. null: 10 if drawn, and as it is in a file.
  known: true # false: they are on the link, and no designer is told of them.

ofdm: # A wideband link. A file's axis tap holds sample-spaced taps, and its axis carrier the response.
  subcarriers: null # null: a narrowband link.
  used: null # So many about DC carry symbols, or those of a list such as [-2,-1,1,2]. null: all.
  null_dc: false # With a count: DC itself is left out.
  spacing_khz: 120.0 # Of the subcarriers, for channel.delays, mmwave, cdl, umi and uma.
  delay_spread_ns: 100.0 # For mmwave and cdl.
  taps: 16 # For rayleigh: so many, of equal power.

search:
  effort: 1.0 # Multiplies the work of search.

designers: {} # Your own, beside ours: +designers.NAME._target_=module.Class
