# Tables 2-6 of Mun et al., "Bootstrap Equilibrium and Probabilistic Speaker Representation Learning for
# Self-supervised Speaker Verification". A name in brackets is the work that the paper quotes the row from.
# `objective` and the keys after it say which of a user's runs compare, and `conf` is what --table runs for the row.
voxceleb1:
  corpus: VoxCeleb1
  tables:
    - number: 2
      title: front ends
      rows:
        - {system: "NPC (Jati)", augment: "none", method: cosine, eer: 15.54, min_dcf: 0.870, objective: npc, conf: npc}
        - {system: "Prot (Lee)", augment: "N|R", method: cosine, eer: 17.42, objective: prot, conf: prot}
        - {system: "AProt (Lee)", augment: "N|R", method: cosine, eer: 14.69, objective: aprot, conf: aprot}
        - {system: "MoCoVox (Lee)", augment: "N|R", method: cosine, eer: 13.48, objective: moco, conf: mocovox}
        - {system: "AProt (Zhang)", augment: "N+R+S", method: euclidean, eer: 11.07, min_dcf: 0.700, objective: aprot, conf: aprot}
        - {system: "AProt + Chnl cos (Zhang)", augment: "N+R+S", method: euclidean, eer: 9.94, min_dcf: 0.683, objective: chnl, with: {distance: cosine}, conf: chnl_cos}
        - {system: "AProt + Chnl mse (Zhang)", augment: "N+R+S", method: euclidean, eer: 9.87, min_dcf: 0.676, objective: chnl, with: {distance: mse}, conf: chnl_mse}
        - {system: "AProt", augment: "N+R", method: cosine, eer: 11.16, min_dcf: 0.696, objective: aprot, lambda: 0, conf: aprot}
        - {system: "AProt + Unif, lambda 1", augment: "N+R", method: cosine, eer: 10.23, min_dcf: 0.549, objective: aprot, lambda: 1, conf: aprot_unif}
        - {system: "Boot", augment: "N+R", method: cosine, eer: 13.05, min_dcf: 0.805, objective: bootstrap, lambda: 0, conf: lambda0}
        - {system: "Boot + Unif, lambda 1", augment: "N+R", method: cosine, eer: 11.89, min_dcf: 0.546, objective: bootstrap, lambda: 1, conf: lambda1}
        - {system: "Boot + Unif, lambda 2", augment: "N+R", method: cosine, eer: 9.52, min_dcf: 0.485, objective: bootstrap, lambda: 2, conf: lambda2}
        - {system: "Boot + Unif, lambda 5", augment: "N+R", method: cosine, eer: 9.20, min_dcf: 0.509, objective: bootstrap, lambda: 5, conf: lambda5}
        - {system: "Supervised AProt", augment: "none", method: cosine, eer: 5.32, min_dcf: 0.379, objective: supervised, conf: supervised}
    - number: 3
      title: batch sizes
      grid: "front.train.steps=148600 front.seed=0,1,2"
      rows:
        - {system: "AProt + Unif, lambda 1, batch 400", augment: "N+R", method: cosine, eer: 9.88, min_dcf: 0.519, objective: aprot, lambda: 1, batch_size: 400, eer_std: 0.05, min_dcf_std: 0.012, conf: aprot_unif}
        - {system: "AProt + Unif, lambda 1, batch 300", augment: "N+R", method: cosine, eer: 10.01, min_dcf: 0.526, objective: aprot, lambda: 1, batch_size: 300, eer_std: 0.08, min_dcf_std: 0.007, conf: aprot_unif}
        - {system: "AProt + Unif, lambda 1, batch 200", augment: "N+R", method: cosine, eer: 10.23, min_dcf: 0.549, objective: aprot, lambda: 1, batch_size: 200, eer_std: 0.04, min_dcf_std: 0.018, conf: aprot_unif}
        - {system: "AProt + Unif, lambda 1, batch 100", augment: "N+R", method: cosine, eer: 10.82, min_dcf: 0.557, objective: aprot, lambda: 1, batch_size: 100, eer_std: 0.10, min_dcf_std: 0.013, conf: aprot_unif}
        - {system: "Boot + Unif, lambda 5, batch 400", augment: "N+R", method: cosine, eer: 9.05, min_dcf: 0.506, objective: bootstrap, lambda: 5, batch_size: 400, eer_std: 0.08, min_dcf_std: 0.008, conf: lambda5}
        - {system: "Boot + Unif, lambda 5, batch 300", augment: "N+R", method: cosine, eer: 9.10, min_dcf: 0.508, objective: bootstrap, lambda: 5, batch_size: 300, eer_std: 0.05, min_dcf_std: 0.015, conf: lambda5}
        - {system: "Boot + Unif, lambda 5, batch 200", augment: "N+R", method: cosine, eer: 9.20, min_dcf: 0.509, objective: bootstrap, lambda: 5, batch_size: 200, eer_std: 0.03, min_dcf_std: 0.009, conf: lambda5}
        - {system: "Boot + Unif, lambda 5, batch 100", augment: "N+R", method: cosine, eer: 9.38, min_dcf: 0.512, objective: bootstrap, lambda: 5, batch_size: 100, eer_std: 0.09, min_dcf_std: 0.014, conf: lambda5}
    - number: 4
      title: cost of a smaller batch
      follows: 3
      header: [System, Metric, 400 → 300, 300 → 200, 200 → 100]
      rows:
        - [AProt + Unif, EER, +1.32 %, +2.20 %, +5.77 %]
        - [AProt + Unif, minDCF, +1.35 %, +4.37 %, +1.46 %]
        - [Boot + Unif, EER, +0.55 %, +1.10 %, +1.96 %]
        - [Boot + Unif, minDCF, +0.40 %, +0.20 %, +0.59 %]
    - number: 6
      title: the back end
      rows:
        - {system: "Boot + Unif, lambda 5", augment: "N+R", method: cosine, eer: 9.20, min_dcf: 0.509, objective: bootstrap, lambda: 5, conf: lambda5}
        - {system: "Boot + Unif, lambda 5, gamma 0", augment: "N+R", method: mls, eer: 8.89, min_dcf: 0.504, objective: bootstrap, lambda: 5, gamma: 0, conf: lambda5}
        - {system: "Boot + Unif, lambda 5, gamma 0.5", augment: "N+R", method: mls, eer: 8.84, min_dcf: 0.508, objective: bootstrap, lambda: 5, gamma: 0.5, conf: lambda5}
        - {system: "Boot + Unif, lambda 5, gamma 1", augment: "N+R", method: mls, eer: 8.89, min_dcf: 0.495, objective: bootstrap, lambda: 5, gamma: 1, conf: lambda5}
        - {system: "Boot + Unif, lambda 5, gamma 2", augment: "N+R", method: mls, eer: 8.90, min_dcf: 0.489, objective: bootstrap, lambda: 5, gamma: 2, conf: lambda5}
        - {system: "Boot + Unif, lambda 5, gamma 3", augment: "N+R", method: mls, eer: 8.87, min_dcf: 0.492, objective: bootstrap, lambda: 5, gamma: 3, conf: lambda5}
voxceleb2:
  corpus: VoxCeleb2
  tables:
    - number: 5
      title: front ends and MLS
      rows:
        - {system: "Disent (Nagrani)", augment: "none", method: cosine, eer: 22.09, objective: disent, batch_size: 30, conf: disent}
        - {system: "CDDL (Chung)", augment: "none", method: cosine, eer: 17.42, objective: cddl, conf: cddl}
        - {system: "GCL (Inoue)", augment: "N|R", method: cosine, eer: 15.26, objective: gcl, with: {labels: false}, conf: gcl}
        - {system: "I-vector (Huh)", augment: "none", method: cosine, eer: 15.28, min_dcf: 0.627, objective: em, conf: ivector}
        - {system: "Prot (Huh)", augment: "N|R", method: euclidean, eer: 12.42, min_dcf: 0.623, objective: prot, conf: prot}
        - {system: "Prot (Huh)", augment: "N+R", method: euclidean, eer: 10.16, min_dcf: 0.524, objective: prot, conf: prot}
        - {system: "AProt (Huh)", augment: "N|R", method: euclidean, eer: 11.60, min_dcf: 0.620, objective: aprot, conf: aprot}
        - {system: "AProt (Huh)", augment: "N+R", method: euclidean, eer: 9.56, min_dcf: 0.511, objective: aprot, conf: aprot}
        - {system: "Prot + AAT (Huh)", augment: "N|R", method: euclidean, eer: 10.54, min_dcf: 0.544, objective: aat, with: {contrastive: prot}, conf: prot_aat}
        - {system: "Prot + AAT (Huh)", augment: "N+R", method: euclidean, eer: 9.36, min_dcf: 0.482, objective: aat, with: {contrastive: prot}, conf: prot_aat}
        - {system: "AProt + AAT (Huh)", augment: "N|R", method: euclidean, eer: 9.03, min_dcf: 0.512, objective: aat, with: {contrastive: aprot}, conf: aat}
        - {system: "AProt + AAT (Huh)", augment: "N+R", method: euclidean, eer: 8.65, min_dcf: 0.454, objective: aat, with: {contrastive: aprot}, conf: aat}
        - {system: "AProt (Zhang)", augment: "N+R+S", method: euclidean, eer: 9.23, min_dcf: 0.646, objective: aprot, conf: aprot}
        - {system: "AProt + Chnl cos (Zhang)", augment: "N+R+S", method: euclidean, eer: 8.31, min_dcf: 0.615, objective: chnl, with: {distance: cosine}, conf: chnl_cos}
        - {system: "AProt + Chnl mse (Zhang)", augment: "N+R+S", method: euclidean, eer: 8.28, min_dcf: 0.610, objective: chnl, with: {distance: mse}, conf: chnl_mse}
        - {system: "SimCLR (Xia)", augment: "none", method: cosine, eer: 18.14, min_dcf: 0.810, objective: simclr, conf: simclr}
        - {system: "MoCo (Xia)", augment: "none", method: cosine, eer: 15.11, min_dcf: 0.800, objective: moco, conf: moco}
        - {system: "MoCo (Xia)", augment: "S", method: cosine, eer: 15.50, min_dcf: 0.810, objective: moco, conf: moco}
        - {system: "MoCo (Xia)", augment: "N+R", method: cosine, eer: 8.63, min_dcf: 0.640, objective: moco, conf: moco}
        - {system: "MoCo with ProNCE (Xia)", augment: "N+R", method: cosine, eer: 8.23, min_dcf: 0.590, objective: pronce, conf: pronce}
        - {system: "ACont", augment: "N+R", method: cosine, eer: 9.49, min_dcf: 0.511, objective: acont, lambda: 0, conf: acont}
        - {system: "AProt", augment: "N+R", method: cosine, eer: 9.53, min_dcf: 0.503, objective: aprot, lambda: 0, conf: aprot}
        - {system: "ACont + Unif, lambda 1", augment: "N+R", method: cosine, eer: 8.05, min_dcf: 0.455, objective: acont, lambda: 1, conf: acont_unif}
        - {system: "AProt + Unif, lambda 1", augment: "N+R", method: cosine, eer: 8.01, min_dcf: 0.459, objective: aprot, lambda: 1, conf: aprot_unif}
        - {system: "Boot", augment: "N+R", method: cosine, eer: 11.20, min_dcf: 0.536, objective: bootstrap, lambda: 0, conf: lambda0}
        - {system: "Boot + Unif, lambda 1", augment: "N+R", method: cosine, eer: 7.47, min_dcf: 0.450, objective: bootstrap, lambda: 1, conf: lambda1}
        - {system: "Boot + Unif, lambda 2", augment: "N+R", method: cosine, eer: 6.75, min_dcf: 0.414, objective: bootstrap, lambda: 2, conf: lambda2}
        - {system: "Boot + Unif, lambda 5", augment: "N+R", method: cosine, eer: 7.00, min_dcf: 0.395, objective: bootstrap, lambda: 5, conf: lambda5}
        - {system: "Boot", augment: "N+R", method: mls, eer: 10.83, min_dcf: 0.498, objective: bootstrap, lambda: 0, conf: lambda0}
        - {system: "Boot + Unif, lambda 1", augment: "N+R", method: mls, eer: 7.08, min_dcf: 0.430, objective: bootstrap, lambda: 1, conf: lambda1}
        - {system: "Boot + Unif, lambda 2", augment: "N+R", method: mls, eer: 6.42, min_dcf: 0.345, objective: bootstrap, lambda: 2, conf: lambda2}
        - {system: "Boot + Unif, lambda 5", augment: "N+R", method: mls, eer: 6.71, min_dcf: 0.385, objective: bootstrap, lambda: 5, conf: lambda5}
        - {system: "Supervised AProt (Chung)", augment: "none", method: cosine, eer: 2.22, objective: supervised, conf: supervised}
    - number: 6
      title: the back end
      rows:
        - {system: "Boot + Unif, lambda 2", augment: "N+R", method: cosine, eer: 6.75, min_dcf: 0.414, objective: bootstrap, lambda: 2, conf: lambda2}
        - {system: "Boot + Unif, lambda 2, gamma 0", augment: "N+R", method: mls, eer: 6.45, min_dcf: 0.356, objective: bootstrap, lambda: 2, gamma: 0, conf: lambda2}
        - {system: "Boot + Unif, lambda 2, gamma 0.5", augment: "N+R", method: mls, eer: 6.38, min_dcf: 0.354, objective: bootstrap, lambda: 2, gamma: 0.5, conf: lambda2}
        - {system: "Boot + Unif, lambda 2, gamma 1", augment: "N+R", method: mls, eer: 6.42, min_dcf: 0.345, objective: bootstrap, lambda: 2, gamma: 1, conf: lambda2}
        - {system: "Boot + Unif, lambda 2, gamma 2", augment: "N+R", method: mls, eer: 6.43, min_dcf: 0.349, objective: bootstrap, lambda: 2, gamma: 2, conf: lambda2}
        - {system: "Boot + Unif, lambda 2, gamma 3", augment: "N+R", method: mls, eer: 6.47, min_dcf: 0.358, objective: bootstrap, lambda: 2, gamma: 3, conf: lambda2}
