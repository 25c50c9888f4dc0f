# What each conf key means. generate.py joins these with the settings classes, which give the values and defaults.
# Under a section, `KEY` serves every type that has the key, and `TYPE.KEY` one type. `ABOUT` is the text above a table.
conf:
  ABOUT: |
    A conf is a YAML file of training settings. It holds only what differs from its `base`:

    ```yaml
    base: paper
    objective: {lambda: 5}
    train: {epochs: 200}
    ```

    Give it to a recipe as `--front-conf` or `--back-conf`, or to `bese train-front` or `bese train-back` as `--conf`.
    Those two also take `--set train.lr=5e-4`. A run writes its complete settings to `conf.yaml` in its folder.

    - `base` is a path from the conf's folder, or the [name of a conf](../train/recipes.md#trying-other-settings).
    - The defaults are the paper's, where it has one. [The method](../background/method.md) gives the reasons for others.
    - A section that names another `type` than its base does starts afresh, since each type has its own keys.
    - Unknown keys, repeated keys and values out of range are errors.

    The sections are [`encoder`](#encoder) and [`fbank`](#fbank) in a front conf, [`estimator`](#estimator) in a back conf,
    and [`objective`](#objective), [`augment`](#augment), [`clusters`](#clusters), [`cache`](#cache), [`train`](#train) and [`run`](#run) in both.
  seed: fixes the initial weights, the order of the data and every augmentation

encoder:
  ABOUT: The network that turns features into an embedding. `type` is `resnet` unless you name another of those below, or [your own](../train/your-own.md).
  embedding_dim: the embedding's size
  input_norm: "what is removed from each utterance's features. `mvn`: each band's mean and variance; `mean`: each band's mean; `level`: one mean over all bands"
  spectrum_kept: with `level`, the share of the long-term spectrum that stays; 0 equals `mean`
  speech_detector: makes the model [listen to speech alone](inputs.md#silence-and-speech), in training and in use
  time_stride: the first layer's stride in time
  pooling: "`statistics` is the mean and deviation, and in the ResNet also keeps the bands apart"
  resnet.channels: the width of each of the four stages
  resnet.blocks: the blocks in each stage
  resnet.squeeze_excitation: give each block squeeze-and-excitation
  ecapa.channels: the width of the blocks
  ecapa.dilations: one block is made for each
  ecapa.scale: the groups of a Res2Net convolution; 1 is a plain convolution
  ecapa.bottleneck: the width of the attention and of squeeze-and-excitation
  ecapa.pooled_channels: the width of the layer that is pooled
  logmel.ABOUT: "No network: the embedding is each band's mean and deviation, whatever `embedding_dim` says."
  framewise.ABOUT: Four convolutions that hear 80 ms to each side of a moment, for `disent`.
  framewise.channels: the width of the convolutions
  framewise.hidden_dim: the width of the layer before the embedding
  pretrained.ABOUT: A [pretrained speech model](../train/pretrained.md) under an MHFA head. It ignores `input_norm`.
  pretrained.model: a WavLM, HuBERT, wav2vec 2.0 or Whisper, as `OWNER/REPO[@REVISION]` on the Hugging Face hub or as a folder
  pretrained.layers: the transformer layers to keep; by default, all
  pretrained.model_lr: those layers' own learning rate; at 0 they are frozen. This and the next two may change with `--init`
  pretrained.anchor: the weight of the layers' distance from where the run began, with it and the loss each scaled to 1
  pretrained.dropout: the share of the frames' dimensions that a crop loses in training
  pretrained.heads: of the attention
  pretrained.key_dim: the size of its keys
  pretrained.value_dim: the size of its values. At the model's own width, they start as its frames
  pretrained.window_seconds: the model hears a clip in [windows of this length](../train/pretrained.md#windows). Unless set, that of the `cache`'s copies, or without a cache the clip's own
  pretrained.first_level: the head hears this level and the later ones. Level 0 is the input of the first layer
  pretrained.deviation: each head gives its values' deviation as well as their mean
  pretrained.architecture: filled in from the model's `config.json`
  ivector.ABOUT: The [i-vector](../background/baselines.md#the-i-vector). It goes with the objective [`em`](#em).
  ivector.components: the Gaussians of the mixture
  ivector.cepstra: the number of MFCCs
  ivector.deltas: the orders of deltas
  ivector.delta_window: the frames to each side for a delta
  ivector.mean_window: the frames of the sliding mean that is subtracted; 0 subtracts none
  ivector.best_components: a frame counts for at most this many components
  ivector.least_posterior: a frame does not count for components below this share
  ivector.length_norm: scale the i-vector to the root of its dimension, and its variance to match
  ivector.session_variance: added to the posterior's variance. With 0 and no `length_norm`, you get the posterior itself

objective:
  ABOUT: |
    The loss. `type` is `bootstrap` in a front conf unless you name [another](../background/baselines.md), and `mls` in a
    back conf. **A default is not always what a method's authors used:** for a comparison, start from the VoxCeleb confs.
  lambda: the weight of uniformity
  t: the sharpness of uniformity's kernel
  scale: the factor on the cosine at the start; it is learned from there
  hidden_dim: the width of the head's hidden layers
  projection_dim: the size of the projection that the loss sees
  tau: the decay of the slowly moving copy at the first step; it rises to 1
  keep: which network is validated and becomes the model
  local_crops: the number of short crops, which only the student sees
  local_seconds: their length. The teacher's crops are `augment.crop_seconds` long
  student_temperature: of the student's softmax
  teacher_temperature: of the teacher's softmax
  prototypes: the number of prototypes
  face_rate: the rows a second in `faces.scp`
  bootstrap.targets: "`auto` is `centred` when lambda > 0, else `literal`. Whitening wants a `projection_dim` below twice the batch size"
  bootstrap.target_init: the target network starts as a copy of the online one, or from `separate` random weights
  aprot.uniformity: "`across` is eq. 12, between first and second crops. `within` is CEL's: the mean over the two views of log mean exp(-t d^2), over distinct pairs within the view"
  simclr.temperature: of the softmax
  simclr.projector: the loss sees a projection of the embedding
  moco.tau: the decay of the slowly moving copy
  moco.queue_size: the crops in the queue
  pronce.ABOUT: It needs [`clusters.count`](#clusters), with `clusters.positives` at 0.
  pronce.prototype_weight: the weight of picking the cluster's centre
  aat.adversarial_weight: the factor on the reversed gradient
  aat.hidden_dim: the classifier's width
  aat.contrastive: the loss on the embeddings
  aat.classifier: "`layer_norm` reads unit embeddings. `batch_norm` is the authors': it reads raw ones, through batch norm, ReLU and a linear layer, twice"
  aat.update: "`joint` trains classifier and encoder in one step. `alternating` is the authors': the classifier steps first, with its own Adam"
  aat.classifier_lr: that Adam's rate, which stays constant
  chnl.distance: between a crop and its clean self
  chnl.channel_weight: the weight of that distance
  dino.centring: "`sinkhorn`, as in DINOv2, shares each batch out over all prototypes. [A short run needs it](../background/results/objectives.md#dino-in-a-short-run)"
  dino.centre_momentum: the decay of the centre
  dino.freeze_prototypes: the share of the run before the prototypes learn
  dino.diversity_weight: as for `sdpn`; DINOv2 has 0.1
  sdpn.prototypes: the number of prototypes, which teacher and student share
  sdpn.memax_weight: the weight on how unevenly the student uses the prototypes
  sdpn.diversity_weight: the weight on minus the log distance to the nearest other embedding, summed over the crops
  gcl.labels: read `utt2spk`
  gcl.labelled_share: the share of each batch that is set aside for labelled utterances; the rest is drawn from all
  disent.hidden_dim: the width of the face network and the heads
  disent.position_stride: use every so many moments, which are 40 ms apart
  disent.confusion_weight: the weight of the loss that keeps identity out of content, and content out of identity
  cddl.hidden_dim: the width of the face network and the heads
  em.ABOUT: Fits the [`ivector`](#ivector) encoder. The sections `train`, `augment` and `clusters` are ignored.
  em.ubm_frames: the most frames that the mixture learns from
  em.frame_stride: it takes every so many frames of random utterances
  em.diagonal_iterations: of the mixture with diagonal covariances, once it has all its components
  em.full_iterations: of the mixture with full covariances
  em.iterations: of the total variability matrix
  em.utterances: that matrix learns from this many of the longest pieces
  em.longest_seconds: longer utterances are cut into equal pieces for training
  aam.ABOUT: The [pseudo-label loop](../train/pseudo-labels.md). The `train` section describes one round.
  aam.margin: of AAM-softmax
  aam.scale: of AAM-softmax
  aam.margin_warmup: the share of a round over which the margin rises from 0
  aam.gate_from: the share of a round after which crops with a high loss are ignored; 1 is never
  aam.classes: the number of clusters; 0 chooses it. More than 4,000 are made by k-means alone, which drops any that end empty
  aam.rounds: the most rounds. It may be raised when the loop has finished
  aam.settled: the agreement between two rounds' clusters that ends the loop early
  mls.ABOUT: The back end's loss.
  mls.gamma: the weight of the uncertainty constraint

estimator:
  ABOUT: The back end's network. It reads the frozen encoder's outputs, and gives each embedding a mean and a variance.
  hidden_dim: the width of its hidden layer
  means: leave the means as they are, or give them unit length
  mean_from: "`pooling` is the layer before the embedding"
  variance_from: "its input. `levels`: the stages' averages and the pooling layer; `stages`: the former alone; `quality`: measures of noise, reverberation and bandwidth"
  decorrelate: the number of decorrelated dimensions to keep; 0 leaves the mean as it is
  shrinkage: added to the within-pair covariance in decorrelating, as a share of its mean eigenvalue
  centre_on: the crops whose mean is subtracted in decorrelating; `natural` is those at speed 1
  duration_input: scale the variance by a learned power of the duration, up to the longest crop
  prior: store the variance of voices, which makes MLS a likelihood ratio. Needs `decorrelate`
  prior_discount: the prior is lowered by this share of the within-pair variance
  restore_length: with unit means, lengthen each mean by what noise took from it, and its variance to match
  variance_scale: multiplies every variance after training

augment:
  ABOUT: The crops, and how each is distorted afresh at every step.
  crop_seconds: the length of each crop
  longest_crop_seconds: if set, each step draws both crops' lengths between the two, and takes utterances that hold them
  policy: "`N` is noise, music or babble, `R` a room, `N|R` one of them, and `N+R` a room and then noise"
  probability: the share of crops that the policy touches
  noise_snr: the range of SNR in dB for noise, measured after the room
  music_snr: the same for music
  babble_snr: the same for babble, which has 3-7 talkers
  rir_gain: a room's response of unit energy is multiplied by 10^(gain / 10), with a gain from this range
  rir_seconds: a response is cut to this length
  speeds: one is drawn for all crops of an utterance, which makes it a new voice
  equaliser: the RMS in dB of a random smooth frequency response on every crop
  hiss: the share of crops that get a steady coloured noise floor
  hiss_snr: its range of SNR in dB
  pauses: the share of crops in which up to 60 frames become a quiet pause, 25-65 dB below the speech
  band_limit: the share of crops that are cut to a narrow band, mostly a telephone's
  mu_law: the share of those that are also coded in eight bits
  codec: the share of crops that go through Opus, MP3 or AAC at a low bit rate. It runs in the loader, and needs cores
  dropouts: the share of crops that lose 2-15 % of their 20 ms packets
  spec_augment: mask some bands and some frames, with any policy
  mask_bands: the most bands in a mask
  mask_frames: the most frames in a mask

clusters:
  ABOUT: |
    With a `count`, the training set is clustered by its embeddings, and a crop's partner may
    [come from another recording](../background/baselines.md#partners-from-other-recordings).
  count: the clusters of k-means; 0 is none. Choose several times the likely number of speakers
  start_epoch: when to cluster first
  refresh_epochs: how often to cluster again
  seconds: how much of each utterance's middle to cluster by
  positives: the share of pairs whose partner comes from another utterance of the cluster
  neighbours: also draw partners from this many nearest clusters
  own_cluster: "`false` draws them from the neighbours only, since a cluster is often one recording"
  queue_size: above 0, the partner is a stored output of one of the last so many utterances, not a new crop. For `simclr` and `bootstrap`

cache:
  ABOUT: Keeps [a frozen pretrained model's frames](../train/pretrained.md#on-a-cpu) on disk, and cuts the crops from those.
  copies: the distorted copies of each utterance at each speed; 0 keeps no frames
  seconds: the length of a copy, and so of the longest crop
  hours: the most that all copies may last together; random utterances are left out to meet it

train:
  ABOUT: The batch, the optimiser and the length of the run.
  batch_size: utterances, over all GPUs
  epochs: an epoch drops the utterances that do not fill a batch
  steps: overrides `epochs`
  optimiser: "`muon` leaves biases and norms to Adam. `sgd` has momentum 0.9, and no weight decay on biases and norms"
  lr: the learning rate at its peak
  schedule: "`step` multiplies the rate by `decay` every `decay_epochs`; `cosine` takes it down to 0"
  decay: the factor of the `step` schedule
  decay_epochs: the epochs between its steps
  warmup_steps: the steps over which the rate rises from 0
  weight_decay: the decay of the weights
  clip_norm: the greatest length of the whole gradient
  average_last: the model is the mean of this many last checkpoints
  back.statistics_batches: the batches that set the initial variances, the decorrelation and the prior
  back.reuse_encodings: train on those batches' encoder outputs, reshuffled, and never run the encoder again

run:
  ABOUT: How the work is done. Only these may change when a run resumes, besides a larger `epochs` or `steps`.
  log_steps: the steps between lines of the log. This and the next two also happen at the last step
  valid_steps: the steps between validations
  checkpoint_steps: the steps between checkpoints
  keep_checkpoints: older ones are deleted. One that a signal asked for stays until this many are newer
  workers: loader processes. Unless set, up to 8 for each GPU, and 0 on a CPU
  precision: "`auto` is `bfloat16` on Ampere or later and on CPUs with AVX512-BF16. Features, losses, the estimator and extraction stay in float32"
  compile: "`torch.compile` the front end's networks. It needs a C++ compiler, and [gains little on a CPU](../background/speed.md#torchcompile)"
  sync_batch_norm: "[which batch norms span the GPUs](../train/gpus.md#batch-norm). `auto` is `all` on GPUs and `none` on CPUs"
  checks: "[check the machine](../train/gpus.md#checking-a-machine) before training"

fbank:
  ABOUT: |
    The features are set by a recipe's `conf/fbank.conf`, with one option of Kaldi's `compute-fbank-feats` on each line,
    such as `--num-mel-bins=80`. A front conf can override them for its own model: `fbank: {num_mel_bins: 80}`. The model
    stores the result. Where stage 2 stored other features, extraction computes the model's from the audio.
  sample_frequency: in Hz. Change it in `fbank.conf`, since the packs follow that file
  frame_length: in ms
  frame_shift: in ms
  num_mel_bins: the number of bands (Kaldi has 23)
  low_freq: the lower edge of the bands, in Hz
  high_freq: their upper edge; 0 or less counts from half the sample rate
  window_type: the window on each frame (Kaldi has `povey`)
  blackman_coeff: the constant of the Blackman window
  preemphasis_coefficient: the share of the previous sample that is subtracted
  remove_dc_offset: subtract each frame's mean
  round_to_power_of_two: pad each frame to a power of two for the FFT
  snip_edges: use only frames that fit wholly in the audio
  use_power: use the power spectrum, not the magnitude
  dither: noise that is added in training only (Kaldi has 1)
