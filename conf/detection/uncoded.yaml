name: uncoded
detectors: null # Of ml, ep, zf and bussgang. null: the last two, after ml if it fits and else ep.
own: {} # Yours: +detection.own.NAME._target_=module.Class
pilots: null # Estimate the channel from this many, for each frame. null: the true channel.
errors: 2000 # Stop after this many symbol errors, or a tenth as many block errors, at an SNR.
max_uses: 131072 # Or after this many channel uses. The channels at one SNR share both.
